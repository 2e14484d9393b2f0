import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { chromium } from 'playwright-core'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { afterRun, csvRows, startServe } from '../http/support.js'
import { countingTopology } from '../support/counting-topology.js'
import { eventually } from '../support/eventually.js'
import { extension, mainPing } from '../support/main-pings.js'
import { linesFile, manifestOf } from '../support/outputs.js'
import { available } from '../support/skip.js'

const HOSTILE = '<img src=x onerror=alert(1)></script><!--'

const executablePath = spawnSync('sh', ['-c', 'command -v chromium || command -v chromium-browser'], {
  encoding: 'utf8',
}).stdout?.trim()

if (available(executablePath, 'the tests of the dashboard in a browser', 'chromium is not installed')) {
  const hostile = (client) =>
    mainPing('2017-01-10', {
      client: `!${client}`,
      version: HOSTILE,
      locale: HOSTILE,
      addons: { [`${HOSTILE}@id`]: extension({ name: HOSTILE }), other: extension({ name: 'Other' }) },
    })
  const flags = ['--min-installs', 1, '--topology', countingTopology({ label: `=${HOSTILE}` })]
  const [browser, { folder, out, printed }] = await Promise.all([
    chromium.launch({ executablePath }),
    afterRun({ clients: 600, days: 28 }, flags, [linesFile([1, 2, 3, 4, 5, 6].map(hostile))]),
  ])
  const serve = await startServe([...flags, '--retention', 'unlimited', '--token', 'sesame'], { folder })
  test.after(() => Promise.all([browser.close(), serve.stop()]))

  const filesOf = (output) => manifestOf(out).files.filter((file) => file.output === output)
  const churn = filesOf('churn').map(({ path, window }) => ({
    start: Date.parse(window.replace(/^(\d{4})(\d\d)(\d\d).*/, '$1-$2-$3')),
    rows: csvRows(join(out, path)),
  }))
  const sum = (rows, column) => rows.reduce((total, row) => total + Number(row[column]), 0)
  const shown = (number) => Math.round(number).toLocaleString('en')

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

  async function assertChurnShown({ cells, figures }, keep) {
    const weeks = churn.map(({ start, rows }) => ({ start, rows: rows.filter(keep) }))
    const active = weeks.map(({ rows }) => shown(sum(rows, 'n_profiles')))
    await eventually(
      'the profiles are shown',
      async () => assert.equal(await figures('Active profiles'), active) ?? true,
      60_000,
    )
    for (const [at, text] of (await figures('Usage hours')).entries()) {
      assert.ok(Math.abs(Number(text.replaceAll(',', '')) - sum(weeks[at].rows, 'usage_hours')) <= 0.501)
    }
    const cohorts = weeks.flatMap(({ start }, at) => {
      const isOurs = (row) => Date.parse(row.acquisition_period) === start && row.is_active === 'yes'
      const counts = weeks.slice(at).map(({ rows }) => sum(rows.filter(isOurs), 'n_profiles'))
      const size = Math.max(...counts)
      return size > 0 ? [[shown(size), ...counts.map((count) => `${Math.round(100 * (count / size))}%`)]] : []
    })
    const map = (await cells('#heat-map tbody tr')).map((row) => row.slice(1).filter(Boolean))
    assert.ok(cohorts.length > 1)
    assert.equal(
      map.map((row) => row.map((text) => text.replace(/,.*?$/, ''))),
      cohorts,
    )
  }

  for (const [name, url] of [
    ['report.html', pathToFileURL(join(out, 'report.html')).href],
    ['the dashboard', `${serve.url}/?token=sesame`],
  ]) {
    const visiting = await visit(url)
    const { page, complaints, requests, cells, figures, choose } = visiting
    const untilFigures = (title, expected) =>
      eventually(`${title} is shown`, async () => assert.equal(await figures(title), expected) ?? true, 60_000)

    test(`${name} shows the retention and usage that are in the files, with and without filters`, async () => {
      await assertChurnShown(visiting, () => true)
      assert.is(await page.locator('#heat-map td.heat').last().getAttribute('class'), 'heat open')
      await choose('cohorts.channel', 'release')
      await assertChurnShown(visiting, ({ channel }) => channel === 'release')
      await choose('cohorts.geo', 'US')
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
      const daily = await Promise.all(
        [...windows].sort().map(async (day) => {
          const { text } = await serve.ask(`/api/tables/android-clients?day=${day}`, {
            headers: { authorization: 'Bearer sesame' },
          })
          return String(new Set(JSON.parse(text).rows.map(({ key }) => key.client_id)).size)
        }),
      )
      assert.equal(await figures('Android clients'), daily)
    })

    test(`in ${name} an add-on, locale or version that is markup stays text`, async () => {
      await choose('addons.locale', { label: HOSTILE })
      assert.equal(await cells('#top-in-locale li'), [
        [HOSTILE, '6'],
        ['Other', '6'],
      ])
      for (const filter of ['cohorts.channel', 'cohorts.geo']) await choose(filter, { index: 0 })
      await choose('cohorts.current_version', { label: HOSTILE })
      await eventually(
        'it is filtered',
        async () => (await figures('Active profiles')).filter((text) => text !== '0').join() === '6',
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
        pings.map((count) => [`'=${HOSTILE}`, count]),
      )
      assert.equal([await page.locator('img').count(), complaints], [0, []])
    })

    test(`${name} has the built-in tables too`, async () => {
      await choose('churn.geo', 'US')
      const inWeek = ({ rows }) =>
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
    const { page, complaints } = await visit(`${serve.url}/?cohorts.geo=DE`)
    await page.fill('#token', 'wrong')
    await page.press('#token', 'Enter')
    await page.getByText('That is not the token').waitFor()
    await page.fill('#token', 'sesame')
    await page.press('#token', 'Enter')

    assert.is(await page.locator('[id="cohorts.geo"]').inputValue(), 'DE')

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

  test('with no data the page says how to send some, and shows that ping when it comes', async () => {
    const fresh = await startServe()
    const { page, complaints } = await visit(fresh.url)
    const [, address, body] = /^curl (\S+).*-d '(.*)'$/s.exec(await page.locator('#welcome pre').last().textContent())
    assert.is((await fetch(address, { method: 'POST', body })).status, 200)
    await page.locator('#top-in-locale').getByText('Trial').waitFor()
    await page.locator('.headlines').getByText('Active profiles').waitFor()
    assert.is(await page.locator('.headlines .figure').first().textContent(), '1')
    assert.equal(await Promise.all(['#android', '#files'].map((id) => page.locator(id).isVisible())), [false, false])
    assert.equal([await page.locator('#welcome').isVisible(), complaints], [false, []])
    await fresh.stop()
    await page.getByText('No answer').waitFor()
  })
}

test.run()
