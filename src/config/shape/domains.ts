import { z } from 'zod';
import { existingFile } from '../files.js';
import { readDnsName, readDnsServer, readLdapUrl, readNetwork } from './addresses.js';
import { readCertificates } from './attachments.js';
import { readDn, readFilter } from './ldap-syntax.js';
import { attributeName, matching, secretText, text, textAs, wholeNumber } from './values.js';

const names = {
  name: textAs(readDnsName).describe('The DNS name of the domain, such as corp.example.'),
  netbiosName: matching(
    /^[^\\/:*?"<>|@]{1,15}$/,
    'is not a NetBIOS name',
    'Write the CORP of CORP\\name, in at most 15 characters.',
  )
    .optional()
    .describe('The CORP of CORP\\name. Absent: read from the controller, else the first label of the DNS name.'),
};

const search = z.strictObject({
  base: textAs(readDn).optional().describe('The DN to search under. Absent: the whole domain.'),
  filter: textAs(readFilter).optional().describe('An LDAP filter that entries must also match.'),
});

const people = search.extend({
  base: z
    .array(textAs(readDn))
    .min(1)
    .optional()
    .describe('The DNs to search under, one or several. Absent: the whole domain.'),
});

const ldapAttributes = z.strictObject({
  id: attributeName.prefault('entryUUID').describe('What never changes about an entry; it becomes sub.'),
  username: attributeName.prefault('uid').describe('The name that people sign in with.'),
  name: attributeName.prefault('cn').describe('The full name.'),
  givenName: attributeName.prefault('givenName').describe('The given name.'),
  familyName: attributeName.prefault('sn').describe('The family name.'),
  email: attributeName.prefault('mail').describe('The email address.'),
  groupName: attributeName.prefault('cn').describe('The name of a group.'),
  member: attributeName.prefault('member').describe('The attribute of a group that lists its members.'),
});

export function domainShape(folder: string) {
  const file = textAs((name) => existingFile(folder, name));
  const server = {
    ...names,
    urls: z
      .array(textAs(readLdapUrl))
      .prefault([])
      .describe('Servers, tried in order; ldap:// means StartTLS. Absent: found by DNS SRV.'),
    dnsServers: z
      .array(textAs(readDnsServer))
      .prefault([])
      .describe("DNS servers for finding the controllers. Absent: the system's."),
    ca: z
      .string()
      .transform((value) => readCertificates(value, folder))
      .optional()
      .describe("A PEM or DER file of the authorities that sign the servers' certificates. Absent: the system's."),
    username: text.describe('The service account that reads the directory, such as svc-gatehouse@corp.example.'),
    password: secretText.describe("The service account's password, best as ${NAME} or ${file:PATH}."),
    users: people.prefault({}).describe('Narrows who can sign in.'),
    connections: wholeNumber(1, 256)
      .optional()
      .describe('How many reads run at once, each on a connection; half as many password checks do. Absent: 16.'),
  };
  const kerberos = z.strictObject({
    keytab: file.describe("The keytab file of the HTTP service principal for the issuer's host."),
    networks: z
      .array(textAs(readNetwork))
      .min(1)
      .describe('The networks whose browsers are offered Kerberos, such as [10.0.0.0/8].'),
  });
  return z.discriminatedUnion('kind', [
    z.strictObject({
      kind: z
        .literal('active-directory')
        .prefault('active-directory')
        .describe('Active Directory, or Samba in its place.'),
      ...server,
      workstations: z
        .enum(['enforce', 'ignore'])
        .optional()
        .describe('ignore lets people with a "Log On To" list sign in with a password. Absent: enforce.'),
      kerberos: kerberos.optional().describe('Signs people in by their Windows session, with no password.'),
    }),
    z.strictObject({
      kind: z.literal('ldap').describe('A plain LDAP directory, such as OpenLDAP.'),
      ...server,
      username: text
        .exactOptional()
        .describe('The DN of the service account. Absent: the directory is read anonymously.'),
      password: secretText.exactOptional().describe("The service account's password, best as ${NAME} or ${file:PATH}."),
      groups: search.prefault({}).describe('Narrows which groups count.'),
      attributes: ldapAttributes.prefault({}).describe("Attribute names, where the schema differs from OpenLDAP's."),
    }),
    z.strictObject({
      kind: z.literal('file').describe('Users and groups in a YAML file, for development.'),
      ...names,
      path: file.describe('The YAML file of users and groups.'),
    }),
  ]);
}
