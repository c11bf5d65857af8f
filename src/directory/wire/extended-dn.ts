import { Ber, BerWriter, Control } from 'ldapts';

/** Has Active Directory spell each DN as `<GUID=…>;<SID=…>;CN=…`, which tells who is meant whatever is renamed. */
export class ExtendedDnRequest extends Control {
  constructor() {
    super('1.2.840.113556.1.4.529', { critical: true });
  }

  protected override writeControl(writer: BerWriter): void {
    const value = new BerWriter();
    value.startSequence();
    // As text, not in hex.
    value.writeInt(1);
    value.endSequence();
    writer.writeBuffer(value.buffer, Ber.OctetString);
  }
}

export function plainDn(dn: string): string {
  return dn.replace(/^(<[^>]*>;)+/, '');
}

export function guidIn(extendedDn: string): string | undefined {
  return /^<GUID=([\da-f-]{36})>/i.exec(extendedDn)?.[1]?.toLowerCase();
}
