// The peers' Debian packages. Only the benchmark installs them.
import { asRoot, installPackages } from '../lab/apt.js';
import { run } from '../lab/workspace.js';

// The portal only recommends most of what it loads. The three -xs packages make it faster.
const LEMONLDAP = `liblemonldap-ng-portal-perl uwsgi-core uwsgi-plugin-psgi libnet-ldap-perl libio-socket-timeout-perl
  libcrypt-openssl-bignum-perl libcrypt-openssl-rsa-perl libstring-random-perl libunicode-string-perl
  libgd-securityimage-perl libimage-magick-perl libio-string-perl libmime-tools-perl libemail-sender-perl
  libconvert-base32-perl libipc-run-perl libcookie-baker-xs-perl libhttp-parser-xs-perl
  libwww-form-urlencoded-xs-perl`.split(/\s+/);

export function installGlewlwyd() {
  const answers = 'glewlwyd glewlwyd/config_type select No configuration\n';
  const installed = installPackages(['glewlwyd', 'dbconfig-no-thanks', 'sqlite3'], { answers });
  // Or the packaged service would listen on all addresses from the next boot on.
  if (installed.includes('glewlwyd')) asRoot(['update-rc.d', 'glewlwyd', 'disable']);
}

export function installLemonldap() {
  installPackages(LEMONLDAP);
}

export const versionOf = (name) => run('dpkg-query', ['-W', '-f=${source:Upstream-Version}', name]);
