// What a refresh gives just after the directory has taken the person's right away.
export const STALE = 'STILL GIVES THE ROLE';

export const CHANGES = {
  'was disabled': (domain, user) => domain.disable(user),
  'left the group': (domain, user) => domain.removeMember(domain.team, user),
};

async function refreshAfter(change, contender, domain) {
  const user = await domain.addUser();
  await domain.addMember(domain.team, user);
  const caller = contender.caller('refresh', user, 0);
  try {
    // Throws unless a refresh gives the role before the change.
    caller.inspect(await caller.call());
    await change(domain, user);
    return await caller.call().then(
      (tokens) => (caller.hasRole(tokens) ? STALE : 'no role'),
      (error) => (error.message.includes('"invalid_grant"') ? 'refused' : Promise.reject(error)),
    );
  } finally {
    caller.close();
  }
}

/** One outcome for each of CHANGES. */
export async function freshnessOf(contender, domain) {
  const outcomes = [];
  for (const change of Object.values(CHANGES)) outcomes.push(await refreshAfter(change, contender, domain));
  return outcomes;
}
