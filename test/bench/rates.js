// Gatehouse in turns with Glewlwyd, LemonLDAP::NG and the floor.
import { startFloor } from './floor.js';
import { startGatehouse } from './gatehouse.js';
import { startGlewlwyd } from './glewlwyd.js';
import { startLemonldap } from './lemonldap.js';
import { runRounds, takeTurn, WARM_UP_TURNS } from './measure.js';
import {
  answerOf,
  byGrant,
  failuresOf,
  labelOf,
  latencyOf,
  rateOf,
  ratioOf,
  section,
  under,
  warningsOf,
} from './report.js';
import { TARGETS } from './targets.js';

export const STARTERS = {
  gatehouse: startGatehouse,
  glewlwyd: startGlewlwyd,
  lemonldap: startLemonldap,
  floor: startFloor,
};

function rowsOf(results) {
  const { head, row, forEach, cpu } = byGrant(results);
  return [
    head,
    ...section('Per second: median (range)', forEach(rateOf)),
    ...section('Gatehouse against (range; target)', [
      ...['glewlwyd', 'lemonldap'].map((peer) =>
        row(labelOf(peer), (all, grant) =>
          ratioOf(all.gatehouse, all[peer], TARGETS.peer[grant], { allowNoise: true }),
        ),
      ),
      row('the floor', (all, grant) => ratioOf(all.gatehouse, all.floor, TARGETS.floor[grant])),
    ]),
    ...section('p99, ms', forEach(latencyOf(0.99))),
    ...section('Tokens in an answer', forEach(answerOf)),
    ...cpu('gatehouse'),
  ];
}

export async function measureRates({ domain, postgres, only, grants, rounds, seconds, profile, progress, keep }) {
  const contenders = [];
  for (const name of only) {
    progress(`starting ${name}`);
    contenders.push(keep(await STARTERS[name](domain, { profile, postgres })));
  }
  const turn = (contender, grant, series) => takeTurn(contender, grant, seconds, series);
  const warmUp = (contender, grant, series) =>
    takeTurn(contender, grant, ['gatehouse', 'floor'].includes(contender.name) ? WARM_UP_TURNS * seconds : 1, series);
  const results = await runRounds(contenders, { grants, rounds, warmUp, turn, progress });

  const gatehouse = contenders.find(({ name }) => name === 'gatehouse');
  const memory = gatehouse ? [['peak, MB', under(gatehouse.peakMb(), TARGETS.peakMb)]] : [];
  return {
    rows: [...rowsOf(results), ...section('Gatehouse process', memory)],
    notes: [...contenders.flatMap(({ note }) => note ?? []), ...(gatehouse ? warningsOf(gatehouse) : [])],
    failures: failuresOf(results),
  };
}
