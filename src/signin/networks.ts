import ipaddr from 'ipaddr.js';

/** Each network is a CIDR range or one address. */
export function isInNetworks(address: string, networks: readonly string[]): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  return networks.some((network) => {
    const [base, bits] = network.includes('/') ? ipaddr.parseCIDR(network) : [ipaddr.parse(network), undefined];
    return base.kind() === parsed.kind() && parsed.match(base, bits ?? base.toByteArray().length * 8);
  });
}
