import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { chromium } from 'playwright-core'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pings as pingCount, run, summarize } from '../../src/index.js'
import { afterRun, csvRows, startServe } from '../http/support.js'
import { chromiumPath } from '../support/chromium.js'
import { countingTopology } from '../support/counting-topology.js'
import { eventually } from '../support/eventually.js'
import { gleanPing } from '../support/glean-pings.js'
import { dayOf, extension, mainPing } from '../support/main-pings.js'
import { linesFile, manifestOf } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'

const HOSTILE = '<img src=x onerror=alert(1)></script><!--'

if (available(chromiumPath, 'the tests of the dashboard in a browser', 'chromium is not installed')) {
  const hostile = (client) =>
    mainPing('2017-01-10', {
      client: `!${client}`,
      version: HOSTILE,
      locale: HOSTILE,
      addons: { [`${HOSTILE}@id`]: extension({ name: HOSTILE }), other: extension({ name: 'Other' }) },
    })
  const visitor = (client) => ({
    ...gleanPing('2017-01-10', 'events', { app: 'org-example-site', client: `visitor-${client}` }),
    events: [1, 2].map(() => ({ category: 'page', name: HOSTILE })),
  })
  const active = (day) => {
    const ping = mainPing(day, { client: `active-${day}` })
    const scalars = { 'browser.engagement.total_uri_count': 1, 'browser.engagement.active_ticks': 1 }
    return { ...ping, payload: { ...ping.payload, processes: { parent: { scalars } } } }
  }
  const more = [
    ...['2017-01-25', '2017-01-27'].map(active),
    ...[1, 2, 3, 4, 5, 6].map(hostile),
    ...[1, 2, 3].map(visitor),
  ]
  const flags = ['--min-installs', 1, '--topology', countingTopology({ label: `=${HOSTILE}` })]
  const [browser, { folder, out, printed }] = await Promise.all([
    chromium.launch({ executablePath: chromiumPath }),
    afterRun({ clients: 600, days: 28 }, flags, [linesFile(more)]),
  ])
  const serve = await startServe([...flags, '--retention', 'unlimited', '--token', 'sesame'], { folder })
  test.after(() => Promise.all([browser.close(), serve.stop()]))

  const filesOf = (output) => manifestOf(out).files.filter((file) => file.output === output)
  const rowsOf = (output) => filesOf(output).map(({ path }) => csvRows(join(out, path)))
  const churn = rowsOf('churn')
  const ofFirefox = (output) =>
    rowsOf(output)
      .flat()
      .filter(({ app }) => app === 'Firefox')
  const [users, retention] = ['active_users', 'retention'].map(ofFirefox)
  const addons = rowsOf('addon_usage').flat()
  const sum = (rows, column) => rows.reduce((total, row) => total + Number(row[column]), 0)
  const shown = (number) => Math.round(number).toLocaleString('en')

  const distinct = (rows, column) => [...new Set(rows.map((row) => row[column]))].sort()
  const DAYS = distinct(users, 'submission_date')
  const daily = (rows, column) =>
    DAYS.map((day) =>
      shown(
        sum(
          rows.filter((row) => row.submission_date === day),
          column,
        ),
      ),
    )

  /** Anything that the policy blocks, any error and any dialog goes in `complaints`. */
  async function visit(url) {
    const page = await browser.newPage()
    const [complaints, requests] = [[], []]
    page.setDefaultTimeout(120_000)
    page.on('pageerror', (error) => complaints.push(error.message))
    page.on('dialog', (dialog) => complaints.push(dialog.message()) && dialog.dismiss())
    page.on('console', (line) => /Failed to load/.test(line.text()) || complaints.push(line.text()))
    page.on('request', (request) => requests.push(request.url()))
    await page.goto(url)
    const cells = (selector) =>
      page.locator(selector).evaluateAll((rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent)))
    const figures = async (title) => (await cells(`[aria-label="${title}"] tbody tr`)).map(([, text]) => text)
    const choose = (name, option) => page.selectOption(`[id="${name}"]`, option)
    return { choose, page, complaints, requests, cells, figures }
  }

  async function assertChurnShown({ figures }, keep) {
    const weeks = churn.map((rows) => rows.filter(keep))
    const active = weeks.map((rows) => shown(sum(rows, 'n_profiles')))
    await eventually(
      'the profiles are shown',
      async () => assert.equal(await figures('Profiles used'), active) ?? true,
      60_000,
    )
    for (const [at, text] of (await figures('Usage hours')).entries()) {
      assert.ok(Math.abs(Number(text.replaceAll(',', '')) - sum(weeks[at], 'usage_hours')) <= 0.501)
    }
  }

  async function assertCohortsShown({ cells }, rows) {
    const cohorts = distinct(rows, 'cohort_week').map((cohort) => {
      const own = rows.filter((row) => row.cohort_week === cohort)
      const weeks = distinct(own, 'week').map((week) => own.filter((row) => row.week === week))
      const size = sum(weeks[0], 'cohort_size')
      return [shown(size), ...weeks.map((week) => `${Math.round(100 * (sum(week, 'retained') / size))}%`)]
    })
    assert.ok(cohorts.length > 1)
    const map = async () =>
      (await cells('#heat-map tbody tr')).map((row) => row.slice(1).flatMap((text) => text.replace(/, .*$/, '') || []))
    await eventually('the cohorts are shown', async () => assert.equal(await map(), cohorts) ?? true, 60_000)
  }

  for (const [name, url] of [
    ['report.html', pathToFileURL(join(out, 'report.html')).href],
    ['the dashboard', `${serve.url}/?token=sesame`],
  ]) {
    const visiting = await visit(url)
    const { page, complaints, requests, cells, figures, choose } = visiting
    const untilFigures = (title, expected) =>
      eventually(`${title} is shown`, async () => assert.equal(await figures(title), expected) ?? true, 60_000)

    test(`${name} opens with the active users that are in the files, and its headlines are of complete windows`, async () => {
      await untilFigures('Daily active users', daily(users, 'dau'))
      assert.equal(await figures('Seen in a month'), daily(users, 'monthly_users'))
      assert.is(await page.locator('section').first().getAttribute('id'), 'users')
      // Of 28 days the last is open, so no month is complete. Only the second cohort has a final week after its own.
      const second = retention.filter((row) => row.cohort_week === DAYS[7] && row.weeks_since === '1')
      const back = `${Math.round(100 * (sum(second, 'retained') / sum(second, 'cohort_size')))}%`
      await page.locator('.headlines').waitFor()
      assert.equal(await page.locator('.headlines .figure').allTextContents(), [
        daily(users, 'dau').at(-2),
        daily(users, 'wau').at(-2),
        '–',
        back,
      ])
    })

    test(`${name} shows a Glean application's users and events when it is chosen`, async () => {
      assert.not(await page.locator('#app-events').isVisible())
      await choose('built-in.app', 'org-example-site')
      await untilFigures(
        'Daily active users',
        DAYS.map((day) => (day === '2017-01-10' ? '3' : '0')),
      )
      await untilFigures('Events', ['6'])
      assert.equal(await figures('Clients by event'), ['3'])
      assert.equal(await page.locator('#app-events .legend bdi').allTextContents(), [`page · ${HOSTILE}`])
      await choose('built-in.app', 'Firefox')
    })

    test(`${name} finds an add-on, and charts the users and versions that are in the files`, async () => {
      await page.fill('#addon-search', 'ghoster')
      await eventually('it is found', async () => (await cells('#addons-found li')).length === 1, 60_000)
      await page.locator('#addons-found button').click()
      const own = addons.filter((row) => row.name === 'Ghostery')
      await untilFigures('Users', daily(own, 'n_clients'))
      const versions = await page.locator('#addons .legend bdi').allTextContents()
      assert.equal(versions.toSorted(), distinct(own, 'version'))
      assert.equal(
        await figures('Users by version'),
        daily(
          own.filter((row) => row.version === versions[0]),
          'n_clients',
        ),
      )
      assert.ok((await cells('#rising li')).length > 0)

      await page.fill('#addon-search', `${HOSTILE}@id`)
      await page.getByText('Chart it as an id').click()
      await untilFigures(
        'Users',
        DAYS.map((day) => (day === '2017-01-10' ? '6' : '0')),
      )
      assert.equal([await page.locator('img').count(), complaints], [0, []])
    })

    test(`${name} shows the retention and usage that are in the files, with and without filters`, async () => {
      await assertChurnShown(visiting, () => true)
      await assertCohortsShown(visiting, retention)
      const marks = await page.locator('#heat-map td.heat').evaluateAll((all) => all.map((cell) => cell.classList[1]))
      assert.equal(marks, [...Array(4).fill('incomplete'), 'final', 'final', 'open', 'final', 'open', 'open'])
      await choose('cohorts.channel', 'release')
      await assertCohortsShown(
        visiting,
        retention.filter(({ channel }) => channel === 'release'),
      )
      await choose('profiles.channel', 'release')
      await assertChurnShown(visiting, ({ channel }) => channel === 'release')
      await choose('profiles.geo', 'US')
      await assertChurnShown(visiting, ({ channel, geo }) => channel === 'release' && geo === 'US')
    })

    test(`${name} shows the goals, top add-ons and Android clients that are in the files`, async () => {
      await choose('addon-okrs.normalized_channel', 'release')
      const days = filesOf('addon_okrs')
        .flatMap(({ path }) => csvRows(join(out, path)))
        .filter((row) => row.normalized_channel === 'release')
      const share = (part, whole) =>
        days.filter((day) => day[whole] > 0).map((day) => `${(100 * (day[part] / day[whole])).toFixed(1)}%`)
      await untilFigures('Installed an add-on', share('n_self_install_clients', 'n_clients'))
      assert.equal(await figures('New profiles with an add-on'), share('n_new_self_install_clients', 'n_new_clients'))
      assert.equal(
        await figures('Add-ons per profile'),
        days.map((day) => Number(day.addons_per_profile).toLocaleString('en', { maximumSignificantDigits: 4 })),
      )

      await choose('addons.locale', 'de')
      const latest = filesOf('locale').findLast(({ path }) => path.endsWith('top10_dict.json'))
      const ids = await page.locator('#top-in-locale bdi').evaluateAll((labels) => labels.map(({ title }) => title))
      assert.equal(
        ids,
        JSON.parse(readFileSync(join(out, latest.path), 'utf8')).de.map(([id]) => id),
      )

      const windows = new Set(filesOf('android_clients').map(({ window }) => window))
      const clients = await Promise.all(
        [...windows].sort().map(async (day) => {
          const { text } = await serve.ask(`/api/tables/android-clients?day=${day}`, {
            headers: { authorization: 'Bearer sesame' },
          })
          return String(new Set(JSON.parse(text).rows.map(({ key }) => key.client_id)).size)
        }),
      )
      assert.equal(await figures('Android clients'), clients)
    })

    test(`in ${name} an add-on, locale or version that is markup stays text`, async () => {
      await choose('addons.locale', { label: HOSTILE })
      assert.equal(await cells('#top-in-locale li'), [
        [HOSTILE, '6'],
        ['Other', '6'],
      ])
      for (const filter of ['profiles.channel', 'profiles.geo']) await choose(filter, { index: 0 })
      await choose('profiles.current_version', { label: HOSTILE })
      await eventually(
        'it is filtered',
        async () => (await figures('Profiles used')).filter((text) => text !== '0').join() === '6',
      )
      assert.equal([await page.locator('img').count(), complaints], [0, []])
    })

    test(`${name} charts a user's tables, and keeps a filter that is markup in its address and its CSV`, async () => {
      const pings = filesOf('seen').map(({ path }) => /\d+(?=\n$)/.exec(readFileSync(join(out, path), 'utf8'))[0])
      await choose('seen.label', { label: `=${HOSTILE}` })
      assert.is(new URL(page.url()).searchParams.get('seen.label'), `=${HOSTILE}`)
      await page.reload()
      await untilFigures('pings', pings.map(shown))
      await untilFigures('sum of pings', pings.map(shown))
      assert.is(await page.locator('[id="seen.label"]').inputValue(), `=${HOSTILE}`)

      const [download] = await Promise.all([
        page.waitForEvent('download'),
        page.getByLabel('Download pings as CSV').click(),
      ])
      assert.equal(
        csvRows(await download.path()).map((row) => [row.label, row.pings]),
        pings.map((each) => [`'=${HOSTILE}`, each]),
      )
      assert.equal([await page.locator('img').count(), complaints], [0, []])
    })

    test(`${name} has the built-in tables too`, async () => {
      await choose('churn.geo', 'US')
      const inWeek = (rows) =>
        shown(
          sum(
            rows.filter(({ geo }) => geo === 'US'),
            'n_profiles',
          ),
        )
      await untilFigures('n_profiles', churn.map(inWeek))
      await choose('built-in.table', 'locale-addons')
      await choose('locale-addons.locale', { label: HOSTILE })
      await eventually('it is filtered', async () => (await figures('installs')).at(-1) === '12')
      await choose('built-in.table', 'client-profiles')
      await page
        .locator('#tables')
        .getByText(name === 'report.html' ? 'has only locale-addons' : 'The clients that have a row')
        .waitFor()
    })

    test(`${name} fits a narrow screen, and asks nothing of any other site`, async () => {
      await page.setViewportSize({ width: 340, height: 700 })
      await eventually('nothing sticks out', () => page.evaluate('document.documentElement.scrollWidth <= 340'), 60_000)
      assert.equal(
        requests.filter((each) => !each.startsWith(url) && !each.startsWith(serve.url)),
        [],
      )
      if (name === 'report.html')
        assert.ok(printed.includes(join(out, name)) && requests.every((each) => each.startsWith(url)))
      await page.close()
    })
  }

  test('a person signs in, tries the recommender, downloads a file and reads a dead letter', async () => {
    const { page, complaints } = await visit(`${serve.url}/?profiles.geo=DE`)
    await page.fill('#token', 'wrong')
    await page.press('#token', 'Enter')
    await page.getByText('That is not the token').waitFor()
    await page.fill('#token', 'sesame')
    await page.press('#token', 'Enter')

    assert.is(await page.locator('[id="profiles.geo"]').inputValue(), 'DE')

    await page.fill('#addon', 'other')
    await eventually('there is a model', async () => {
      await page.press('#addon', 'Enter')
      await page.locator('#recommendations li').first().waitFor({ timeout: 6000 })
      return true
    })
    assert.ok((await page.locator('#recommendations bdi').allTextContents()).includes(HOSTILE))

    await page.locator('#files summary', { hasText: 'churn' }).click()
    const { path } = filesOf('churn').at(-1)
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('link', { name: path }).click(),
    ])
    assert.ok(readFileSync(await download.path()).equals(readFileSync(join(out, path))))

    await serve.upload(HOSTILE)
    assert.is(await page.locator('#dead-letters samp').textContent(), HOSTILE)
    assert.equal([await page.locator('img').count(), complaints], [0, []])
    await page.close()
  })

  test("a report has headlines without the table of active users, and a user's table of a built-in's name is charted as any other", async () => {
    const own = summarize({ name: 'retention', reads: [{ type: 'main' }], measures: { pings: pingCount() } })
    const pings = Array.from({ length: 20 * 20 }, (_, at) =>
      mainPing((dayOf('2017-01-01') + (at % 20)) * 864e5, { client: `c${Math.floor(at / 20)}` }),
    )
    const out = scratch()
    await run({ inputs: [linesFile(pings)], out, threads: 1, tables: ['churn', 'events'], topology: [own] })
    const { page, complaints, figures } = await visit(pathToFileURL(join(out, 'report.html')).href)
    await page.locator('.headlines').waitFor()
    assert.equal(await page.locator('.headlines .figure').allTextContents(), ['20', '7.00'])
    assert.equal(await figures('pings'), Array(20).fill('20'))
    assert.equal([await page.locator('#users, #retention, #addons').count(), complaints], [0, []])
    await page.close()
  })

  test('with no data the page says how to send some, and shows that ping when it comes', async () => {
    const fresh = await startServe()
    const { page, complaints, figures } = await visit(fresh.url)
    const [firefox, sdk] = [0, 1].map((at) => page.locator('#welcome pre').nth(at).textContent())
    assert.equal([await firefox, /serverEndpoint: '(.*)'/.exec(await sdk)[1]], [fresh.url, fresh.url])
    const [, address, body] = /^curl (\S+).*-d '(.*)'$/s.exec(await page.locator('#welcome pre').last().textContent())
    assert.is((await fetch(address, { method: 'POST', body })).status, 200)
    await page.locator('#top-in-locale').getByText('Trial').waitFor()
    await eventually('it is active', async () => (await figures('Daily active users')).join() === '1', 60_000)
    await page.locator('.headlines').getByText('Needs 1 complete day').waitFor()
    assert.not(await page.locator('[id="built-in.app"]').isVisible())
    assert.equal(await Promise.all(['#android', '#files'].map((id) => page.locator(id).isVisible())), [false, false])
    assert.equal([await page.locator('#welcome').isVisible(), complaints], [false, []])
    await fresh.stop()
    await page.getByText('No answer').waitFor()
  })
}

test.run()
