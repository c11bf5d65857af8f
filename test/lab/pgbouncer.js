// Debian's PgBouncer, with transaction pooling, before a server from startPostgres().
//   const bouncer = await startPgBouncer(postgres, { default_pool_size: 2 });
//   const url = bouncer.through(await postgres.createDatabase());
//   await bouncer.command('pause');               any command of its console; gives the rows
//   await bouncer.pause(); await bouncer.resume(); a real shutdown and start
//   await bouncer.stop();
// A setting whose name ends in `_file` is copied to where PgBouncer may read it.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { accepts, freePort } from './ports.js';
import { createServerWorkspace, queryAt } from './postgres.js';

export async function startPgBouncer(server, settings = {}) {
  const { host } = server;
  const port = await freePort();
  const workspace = await createServerWorkspace('pgbouncer');
  const [file, users] = ['pgbouncer.ini', 'users.txt'].map((name) => join(workspace.dir, name));
  const resume = () => workspace.start('pgbouncer', [file], { ...workspace.account, ready: () => accepts(host, port) });

  return workspace.setUp(async () => {
    const all = {
      ...{ listen_addr: host, listen_port: port, unix_socket_dir: '', pool_mode: 'transaction' },
      ...{ auth_type: 'trust', auth_file: users, admin_users: 'gatehouse', server_login_retry: 1 },
    };
    for (const [name, value] of Object.entries(settings)) {
      all[name] = name.endsWith('_file') ? await workspace.adopt(value) : value;
    }
    const lines = Object.entries(all).map((setting) => setting.join(' = '));
    await writeFile(users, '"gatehouse" ""\n');
    await writeFile(
      file,
      ['[databases]', `* = host=${host} port=${server.port}`, '[pgbouncer]', ...lines, ''].join('\n'),
    );
    await resume();
    return {
      host,
      port,
      through: (url) => url.replace(`${host}:${server.port}`, `${host}:${port}`),
      command: (text) => queryAt(`postgres://gatehouse@${host}:${port}/pgbouncer`, text),
      pause: workspace.stop,
      resume,
      stop: workspace.remove,
    };
  });
}
