// Takes the pictures in docs/ again: `npm run screenshots`. They are of the report that the tutorial ends with.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { chromium } from 'playwright-core'
import { packageFile } from '../src/util/files.js'
import { chromiumPath } from '../test/support/chromium.js'
import { followTutorial } from '../test/support/pages.js'
import { scratch } from '../test/support/scratch.js'

const WIDTH = 1200
const MARGIN = 12

if (!chromiumPath) {
  console.error('screenshots: install Chromium, so that `chromium` or `chromium-browser` is on the PATH')
  process.exit(1)
}
const folder = scratch()
await followTutorial(folder)

const browser = await chromium.launch({ executablePath: chromiumPath })
const page = await browser.newPage({ viewport: { width: WIDTH, height: 800 }, locale: 'en-US', timezoneId: 'UTC' })
await page.goto(pathToFileURL(join(folder, 'out/report.html')).href)
const [users, hours] = [page.locator('#users'), page.locator('#table-hours')]
await hours.getByLabel('Split by').selectOption('version')
await hours.getByText('cannot be combined').first().waitFor({ state: 'hidden' })
await page.evaluate(() => window.scrollTo({ top: 0, behavior: 'instant' }))

/** From `top` to just below `last`. */
async function capture(path, top, last) {
  const { y, height } = await last.boundingBox()
  const clip = { x: 0, y: top, width: WIDTH, height: y + height + MARGIN - top }
  await page.screenshot({ path: packageFile(path), fullPage: true, clip })
  console.log(`Wrote ${path}`)
}

await capture('docs/dashboard.png', 0, users.locator('.card').first())
await capture('docs/tutorial.png', (await hours.boundingBox()).y - MARGIN, hours)
await browser.close()
