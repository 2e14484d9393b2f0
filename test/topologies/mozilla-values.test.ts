// The values that Mozilla's own tests assert for its Spark jobs.
import { readFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { startVersion, versionsInForce } from '../../topologies/releases.js'
import { dayOf, mainPing, rowsAfter, withTables } from '../support/main-pings.js'
import { realData } from '../support/skip.js'

const data = realData("Mozilla's asserted values")
if (data) {
  const expected = JSON.parse(readFileSync(`${data}/derived/expected_values.json`, 'utf8'))

  test('sync usage', async () => {
    const { rows } = expected.churn_sync_usage
    const histogram = (bucket) => (bucket === null ? undefined : { values: { [Number(bucket)]: 1 } })
    const pings = rows.map(([desktop, mobile, configured], at) =>
      mainPing('2017-01-02', {
        client: `${at}`,
        histograms: {
          WEAVE_DEVICE_COUNT_DESKTOP: histogram(desktop),
          WEAVE_DEVICE_COUNT_MOBILE: histogram(mobile),
          WEAVE_CONFIGURED: histogram(configured),
        },
      }),
    )
    assert.equal(
      (await rowsAfter(pings, 'client-weeks')).map((row) => row.sync_usage),
      rows.map((row) => row[3]),
    )
  })

  test('the version in force', () => {
    const { major, minor, rows, days_in_table } = expected.churn_effective_version
    const inForce = versionsInForce([major, minor])
    assert.is(inForce.size, days_in_table)
    for (const [day, channel, version] of rows) assert.is(startVersion(inForce, channel, dayOf(day)), version)
  })

  test('the summary of a real main ping', async () => {
    const summary = expected.main_summary_of_test_main
    const [line] = readFileSync(`${data}/derived/main_pings_with_meta.ndjson`, 'utf8').split('\n')
    await withTables([line], async (driver) => {
      const [week] = await driver.rows('client-weeks')
      assert.equal(
        [week.client_id, week.channel, week.current_version, week.seconds, week.sync_usage],
        [summary.client_id, summary.normalized_channel, summary.app_version, summary.subsession_length, 'no'],
      )
      assert.is(
        dayOf(week.acquisition_period),
        summary.profile_creation_date - ((summary.profile_creation_date + 4) % 7),
      )
      const [goals] = await driver.rows('addon-okrs')
      assert.equal([goals.day, goals.addons_per_profile, goals.n_custom_theme_clients], [summary.submission_date, 0, 0])
      assert.is((await driver.rows('client-profiles'))[0].locale, summary.locale)
    })
  })

  test.run()
}
