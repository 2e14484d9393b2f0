import { cohortsOf } from '../cohorts.js'
import type { ReportData } from '../shapes.js'
import { addonsSection } from './addons-section.js'
import { androidSection } from './android-section.js'
import { el } from './dom.js'
import { filesSection } from './files-section.js'
import { date } from './format.js'
import { header, headlines } from './frame.js'
import { goalsSection } from './goals-section.js'
import { showDashboard } from './live.js'
import { recordsSection } from './pipeline-section.js'
import { profilesSection } from './profiles-section.js'

/** report.html: the dashboard's views, from the data in the page itself. */
function showReport({ totals, overview, weeks, files: fileList }: ReportData): void {
  const showFiltered = (): void => profiles.show(cohortsOf(weeks, profiles.filter()))
  const profiles = profilesSection(showFiltered)
  const goals = goalsSection()
  const addons = addonsSection(undefined)
  const android = androidSection()
  const files = filesSection('./', 'No table has any rows.')
  const days = [...overview.goals, ...overview.android.days].map(({ window }) => window)
  const state = el('span', { class: 'state' }, days.length > 0 ? `Report to ${date(Math.max(...days))}` : 'Report')
  const sections = [profiles, goals, addons, android, files].map(({ element }) => element)
  document.body.append(
    header(state),
    el('main', {}, headlines([cohortsOf(weeks, {}), totals]), sections, recordsSection(totals)),
  )

  showFiltered()
  goals.show(overview.goals)
  addons.show(overview)
  android.show(overview.android)
  files.show(fileList)
}

const data = document.getElementById('report-data')?.textContent
if (data) showReport(JSON.parse(data))
else showDashboard()
