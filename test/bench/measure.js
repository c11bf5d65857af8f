// Turns and rounds. A contender is { name, grants, users, caller(grant, user, index), cpuMs?(), stop() }.
// `cpuMs` gives the processor time so far of each part that serves it: { server, postgres, samba }.
import { ownCpuMs } from './processes.js';

/** For what runs on V8, which needs some thousand calls to compile the hot paths. */
export const WARM_UP_TURNS = 4;

export const quantile = (values, share) =>
  Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * share))];

export const median = (values) =>
  (quantile(values, 0.5) -
    quantile(
      values.map((value) => -value),
      0.5,
    )) /
  2;

/** All that one contender's turns at one grant came to. */
export class Series {
  rates = [];
  latencies = [];
  /** For each turn, by part. */
  cpuMsPerCall = [];
  failures = 0;
  firstFailure;
  answer;

  fail(error) {
    this.failures += 1;
    this.firstFailure ??= error.message;
  }

  /** Undefined after any failure: an error is often quicker than an answer. */
  get rate() {
    return this.failures === 0 ? median(this.rates) : undefined;
  }
}

/** Each caller's first call is untimed: it opens the connection, and gets a refresh token. Every answer is inspected. */
export async function takeTurn(contender, grant, seconds, series) {
  const callers = contender.users.map((user, index) => contender.caller(grant, user, index));
  const each = (work) => Promise.all(callers.map((caller) => work(caller).catch((error) => series.fail(error))));
  await each(async (caller) => {
    series.answer = caller.inspect(await caller.call());
  });

  const cpuMs = () => contender.cpuMs && { ...contender.cpuMs(), callers: ownCpuMs() };
  const before = { calls: series.latencies.length, cpuMs: cpuMs() };
  const started = performance.now();
  // A caller stops at its first failure.
  await each(async (caller) => {
    for (let at = performance.now(); at < started + seconds * 1000; at = performance.now()) {
      const answer = await caller.call();
      series.latencies.push(performance.now() - at);
      const held = caller.inspect(answer);
      if (held !== series.answer) throw new Error(`an answer held ${held}, and the first ${series.answer}`);
    }
  });
  const calls = series.latencies.length - before.calls;
  series.rates.push((calls * 1000) / (performance.now() - started));
  const spent = Object.entries(cpuMs() ?? {}).filter(([, ms]) => ms !== undefined);
  series.cpuMsPerCall.push(Object.fromEntries(spent.map(([part, ms]) => [part, (ms - before.cpuMs[part]) / calls])));
  for (const caller of callers) caller.close();
}

/** Returns { grant: { contender's name: Series } }. The order turns with each round, so none always follows another. */
export async function runRounds(contenders, { grants, rounds, warmUp, turn, progress }) {
  const results = Object.fromEntries(grants.map((grant) => [grant, {}]));
  for (let round = 0; round <= rounds; round++) {
    progress(round === 0 ? 'warming up' : `round ${round} of ${rounds}`);
    for (const grant of grants) {
      const able = contenders.filter((contender) => contender.grants.includes(grant));
      for (const contender of able.map((_, index) => able[(index + round) % able.length])) {
        if (round > 0) {
          await turn(contender, grant, results[grant][contender.name]);
        } else {
          const warm = new Series();
          await warmUp(contender, grant, warm);
          const { failures, firstFailure } = warm;
          results[grant][contender.name] = Object.assign(new Series(), { failures, firstFailure });
        }
      }
    }
  }
  return results;
}
