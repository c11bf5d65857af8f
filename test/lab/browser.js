// Debian's Chromium, headless, by playwright-core. Close what you launch.
//   const browser = await launchBrowser();                              a Browser
//   const context = await launchBrowser({ persistent: true, args: ['--auth-server-allowlist=localhost'],
//     env: { KRB5_CONFIG, KRB5CCNAME } });                              a BrowserContext, with a profile on disk
// `persistent` may be a profile folder to keep. `args` and `env` add to the defaults; the rest goes to playwright.
import { chromium } from 'playwright-core';
import { findProgram } from './workspace.js';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export function launchBrowser({ persistent = false, args = [], env = {}, ...options } = {}) {
  const executablePath = findProgram('chromium') ?? findProgram('chromium-browser');
  if (!executablePath) throw new Error('Chromium is not installed. Run: node test/lab/install.js');
  const settings = { executablePath, args: [...FLAGS, ...args], env: { ...process.env, ...env }, ...options };
  if (!persistent) return chromium.launch(settings);
  // Given an empty path, playwright makes a temporary profile, and removes it on close.
  return chromium.launchPersistentContext(persistent === true ? '' : persistent, settings);
}
