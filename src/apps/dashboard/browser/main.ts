import { showDashboard } from './live.js'
import { showReport } from './report.js'

const data = document.getElementById('report-data')?.textContent
if (data) showReport(JSON.parse(data))
else showDashboard()
