const settings = await (await fetch('settings.json')).json();
const home = new URL('.', location.href).href;

const users = new oidc.UserManager({
  authority: settings.issuer,
  client_id: settings.clientId,
  redirect_uri: home,
  post_logout_redirect_uri: home,
  scope: 'openid profile email',
  // Without this, a role that was taken away would stay in the profile after a refresh.
  mergeClaimsStrategy: { array: 'replace' },
});

const element = (id) => document.getElementById(id);

function show(user) {
  element('signed-out').hidden = Boolean(user);
  element('signed-in').hidden = !user;
  if (!user) return;
  element('name').textContent = user.profile.name ?? user.profile.preferred_username;
  element('roles').textContent = user.profile.roles.join(', ') || 'none';
  element('claims').textContent = JSON.stringify(user.profile, null, 2);
}

async function attempt(action) {
  element('problem').hidden = true;
  try {
    await action();
  } catch (error) {
    // Only this error means that the sign-in is over. After an outage, the same tokens work again.
    if (error.error === 'invalid_grant') await users.removeUser();
    element('problem').textContent = error.message;
    element('problem').hidden = false;
  }
  show(await users.getUser());
}

async function callApi() {
  const { access_token: token } = await users.getUser();
  const response = await fetch(settings.api, { headers: { authorization: `Bearer ${token}` } });
  element('result').textContent = `${response.status}: ${(await response.json()).message}`;
}

async function refresh() {
  await users.signinSilent();
  element('result').textContent = 'The tokens are refreshed.';
}

async function finishSignIn() {
  const callback = location.href;
  if (!new URL(callback).searchParams.has('state')) return;
  history.replaceState(null, '', home);
  await users.signinCallback(callback);
}

element('sign-in').addEventListener('click', () => attempt(() => users.signinRedirect()));
element('sign-out').addEventListener('click', () => attempt(() => users.signoutRedirect()));
element('call-api').addEventListener('click', () => attempt(callApi));
element('refresh').addEventListener('click', () => attempt(refresh));
users.events.addUserLoaded(show);

await attempt(finishSignIn);
