import { expect, test } from 'vitest';
import { plan, summarizePlan } from '../../dist/admin/plan.js';
import { compilePolicy } from '../../dist/policy/policy.js';
import { parse } from '../config/fixtures.js';

test("a plan is incomplete where a domain lists its own people, but not its groups for another's", async () => {
  const domains = ['corp', 'res'].map((name) => ({ name: `${name}.example`, username: 'svc', password: 'pw' }));
  const configWith = (roles) => parse(JSON.stringify({ issuer: 'http://localhost:4000', domains, roles }));
  const config = configWith({ files: ['res.example\\Files'] });
  const hides = { groupsOf: () => true, sidsOf: () => true };
  const outages = [{ domain: 'res.example', problem: { code: 'password-unanswered' }, hides }];
  const ann = {
    sub: 'ann',
    netbiosName: 'CORP',
    accountName: 'ann',
    domain: 'corp.example',
    password: 'valid',
    groups: [],
    attributes: {},
    outages,
  };
  const get = (name) => ({ readEveryone: async () => (name === ann.domain ? [ann] : []) });
  const current = { config, policy: compilePolicy(config), domains: { all: [], get } };
  const result = await plan(current, configWith({}));
  expect(result.unavailable).toEqual(['res.example']);
  expect(summarizePlan(result)).toMatch(/^The plan is incomplete/);
});
