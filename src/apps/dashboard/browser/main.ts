import type { ReportData } from '../shapes.js'
import { el } from './dom.js'
import { filesSection } from './files-section.js'
import { date } from './format.js'
import { header, linkSections } from './frame.js'
import { showDashboard } from './live.js'
import { withPanelSlices } from './panel-slices.js'
import { recordsSection } from './pipeline-section.js'
import { reportSource } from './source.js'
import { views } from './views.js'

/** report.html: the dashboard's views, from the data in the page itself. */
async function showReport(data: ReportData): Promise<void> {
  const { totals, overview, slices } = data
  const ofTables = views(reportSource(data))
  const files = filesSection('./')
  const days = slices.flatMap(({ windows }, at) =>
    overview.tables[at].days === 1 ? (windows.at(-1)?.window ?? []) : [],
  )
  const state = el('span', { class: 'state' }, days.length > 0 ? `Report to ${date(Math.max(...days))}` : 'Report')
  document.body.append(header(state), el('main', {}, ofTables.element, files.element, recordsSection(totals)))
  files.show(data.files)
  await ofTables.show(overview)
  linkSections()
}

const data = document.getElementById('report-data')?.textContent
if (data) void showReport(withPanelSlices(JSON.parse(data)))
else showDashboard()
