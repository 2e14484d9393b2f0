// The fleet recipe of docs/firefox.md. Firefox also reports to Mozilla, so it runs only where loopback is the one network.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { eventually } from '../support/eventually.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'
import { startServe } from './support.js'

const FIREFOX = '/usr/lib/firefox-esr'
const RECIPE = packageFile('examples/firefox')
const FILES = ['defaults/pref/autoconfig.js', 'pingmill.cfg']
const SESSIONS = 5
/** With its own process ids too, so that no process of Firefox's outlives the test. */
const UNSHARE = ['--map-root-user', '--net', '--pid', '--fork', '--kill-child', '--mount-proc']

/** They stand in for time, a network and a user who has seen the notice. None names a server or turns uploads on. */
const PROFILE = {
  'toolkit.telemetry.initDelay': 1,
  'toolkit.telemetry.minSubsessionLength': 0,
  'toolkit.telemetry.newProfilePing.delay': 1000,
  'network.manage-offline-status': false,
  'datareporting.policy.dataSubmissionPolicyBypassNotification': true,
  'termsofuse.bypassNotification': true,
}

/** A copy of the installed Firefox with the recipe in it, and a profile. Gives a function that starts it. */
function installFirefox(address) {
  const home = scratch()
  const [folder, profile] = [join(home, 'firefox'), join(home, 'profile')]
  execFileSync('cp', ['-RL', FIREFOX, folder])
  cpSync(RECIPE, folder, { recursive: true })
  const settings = join(folder, 'pingmill.cfg')
  writeFileSync(settings, readFileSync(settings, 'utf8').replace('https://telemetry.example.org', address))
  mkdirSync(profile)
  const lines = Object.entries(PROFILE).map(([name, value]) => `user_pref("${name}", ${value});\n`)
  writeFileSync(join(profile, 'user.js'), lines.join(''))
  const args = ['--headless', '--no-remote', '--profile', profile, 'about:blank']
  return () => spawn(join(folder, 'firefox-esr'), args, { env: { HOME: home }, stdio: 'ignore' })
}

function canRunFirefox() {
  const what = 'the fleet recipe in a real Firefox'
  const isolates = spawnSync('unshare', [...UNSHARE, 'ip', 'link']).status === 0
  return (
    available(existsSync(FIREFOX), what, "Debian's firefox-esr is not installed") &&
    available(isolates, what, 'it needs unshare, ip and the right to make namespaces')
  )
}

if (!process.argv.includes('--isolated') && canRunFirefox()) {
  const again = [process.execPath, ...process.execArgv, process.argv[1], '--isolated']
  process.exit(spawnSync('unshare', [...UNSHARE, ...again], { stdio: 'inherit' }).status ?? 1)
}

test('the doc prints the files that are shipped, and each statement has its semicolon', () => {
  const doc = readFileSync(packageFile('docs/firefox.md'), 'utf8')
  for (const name of FILES) {
    const text = readFileSync(join(RECIPE, name), 'utf8')
    assert.ok(doc.includes(`\n${text}\`\`\``), `docs/firefox.md differs from ${name}`)
    assert.match(text, /^\/\/.*\n((pref|lockPref)\("[\w.]+", ("[^"]*"|\d+|true)\);\n)+$/)
  }
})

if (process.argv.includes('--isolated')) {
  // The end of the namespace's first process ends all the others, also after a failure.
  test.after(() => void setTimeout(() => process.exit(), 100))
  test('a Firefox with the recipe, given the address as serve prints it, has its main ping counted', async () => {
    const links = JSON.parse(String(execFileSync('ip', ['-json', 'link', 'show', 'up'])))
    assert.equal(
      links.filter(({ ifname }) => ifname),
      [],
      'this is not a new network namespace',
    )
    execFileSync('ip', ['link', 'set', 'lo', 'up'])
    const serve = await startServe()
    const startFirefox = installFirefox(/http:\S+\//.exec(serve.printed.stdout)[0])
    const counts = (what) => async () => (await serve.json('/api/status'))[what] > 0

    // The main ping is made when a session ends, and sent at the latest when the next one starts. Now and then a
    // session sends nothing, so there may be a few.
    for (let session = 1; session <= SESSIONS && !(await counts('accepted')()); session++) {
      const firefox = startFirefox()
      const ended = once(firefox, 'exit')
      const awaited = (await counts('read')()) ? 'accepted' : 'read'
      await eventually(`a ping is ${awaited}`, counts(awaited), 45_000).catch(() => {})
      firefox.kill('SIGTERM')
      await ended
    }
    assert.ok(await counts('accepted')(), `no main ping came in ${SESSIONS} sessions`)
    const { rejected, refusedUploads } = await serve.caughtUp()
    assert.equal([rejected, refusedUploads], [0, {}])
    assert.is((await serve.json('/api/tables/client-profiles')).rows.length, 1)
  })
}

test.run()
