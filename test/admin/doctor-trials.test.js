import { expect, onTestFinished, test, vi } from 'vitest';
import { doctor } from '../../dist/admin/doctor/doctor.js';
import { loadConfig } from '../../dist/config/load.js';
import { FileDirectory } from '../../dist/directory/file/file-directory.js';
import { spaClient } from '../support/app.js';
import { prepareGatehouse } from '../support/gatehouse.js';

test('one read of everyone serves the trial of the claims and that of the deny rules', async () => {
  const settings = {
    domains: [{ name: 'corp.example', kind: 'file', path: 'directory.yaml' }],
    roles: { barred: [{ where: { department: 'Sails' } }] },
    claims: { teams: { groups: 'Team*' } },
    clients: [spaClient({ deny: ['barred'] })],
  };
  const directory = 'users:\n  ann: { password: ann-password, groups: [Team1], attributes: { department: Sales } }\n';
  const gatehouse = await prepareGatehouse(settings, { files: { 'directory.yaml': directory } });
  onTestFinished(gatehouse.stop);
  const readEveryone = vi.spyOn(FileDirectory.prototype, 'readEveryone');

  // The domain's own checks are left out, as they count its people.
  const soundDomain = async () => [{ check: 'file', subject: 'corp.example', status: 'ok', detail: 'sound' }];
  const findings = await doctor(loadConfig(gatehouse.configFile, {}), { warn() {} }, [], soundDomain);
  const details = findings.map(({ detail }) => detail);
  expect(details).toContain('tried on 1 person');
  expect(details).toContain('nobody’s department is Sails, so the rule keeps nobody out');
  expect(readEveryone).toHaveBeenCalledTimes(1);
});
