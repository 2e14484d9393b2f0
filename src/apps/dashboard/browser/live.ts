import type { Cohorts, DeadLetter, FileList, Overview, Status } from '../shapes.js'
import { addonsSection } from './addons-section.js'
import { androidSection } from './android-section.js'
import { ApiError, get, sentence } from './api.js'
import { el, region } from './dom.js'
import { filesSection } from './files-section.js'
import { percent } from './format.js'
import { header, headlines } from './frame.js'
import { goalsSection } from './goals-section.js'
import { pipelineSection } from './pipeline-section.js'
import { profilesSection } from './profiles-section.js'
import { recommenderCard } from './recommender-card.js'
import { welcome } from './welcome.js'

const REFRESH_MS = 2000
const SECONDS_THAT_ARE_BEHIND = 10

type State = readonly [tone: 'good' | 'busy' | 'bad', text: string]

function stateOf({ ready, restore, problems, lagSeconds }: Status): State {
  if (restore) return ['busy', `Restoring, ${percent(restore.done / (restore.total || 1))}`]
  if (!ready) return ['bad', 'Not taking pings']
  if (problems.length > 0) return ['bad', 'Needs attention']
  return lagSeconds > SECONDS_THAT_ARE_BEHIND ? ['busy', 'Catching up'] : ['good', 'Live']
}

/** The dashboard of a running service. A part that cannot be fetched keeps what it last showed. */
export function showDashboard(): void {
  const state = region(el('div', { role: 'status' }), ([tone, text]: State) =>
    el('span', { class: `state ${tone}` }, text),
  )
  const trouble = region(el('div', { role: 'alert' }), (lines: readonly string[]) =>
    lines.map((line) => el('p', { class: 'notice wrong' }, line)),
  )
  const greeting = region(el('div', { id: 'welcome', hidden: true }), welcome)
  const top = region(el('div', {}), headlines)
  const profiles = profilesSection(() => void showFiltered().catch(() => {}))
  const goals = goalsSection()
  const addons = addonsSection(recommenderCard())
  const android = androidSection()
  const files = filesSection('files/', 'No window has closed yet. Its files are written soon after it does.')
  const pipeline = pipelineSection()
  const views = el(
    'div',
    { hidden: true },
    [top, profiles, goals, addons, android, files].map(({ element }) => element),
  )
  pipeline.element.hidden = true
  document.body.append(
    header(state.element),
    el('main', {}, trouble.element, greeting.element, views, pipeline.element),
  )

  async function showFiltered(unfiltered?: Cohorts): Promise<void> {
    const query = (): URLSearchParams => new URLSearchParams(Object.entries(profiles.filter()))
    const asked = query()
    const cohorts = (String(asked) === '' && unfiltered) || (await get<Cohorts>('views/cohorts', asked))
    if (String(asked) === String(query())) profiles.show(cohorts)
  }

  async function showViews({ accepted, read }: Status): Promise<void> {
    const [overview, cohorts] = await Promise.all([get<Overview>('views/overview'), get<Cohorts>('views/cohorts')])
    views.hidden = accepted === 0 && cohorts.weeks.length === 0
    greeting.element.hidden = !views.hidden
    if (views.hidden) return greeting.show({ read })
    top.show([cohorts, { accepted, read }])
    goals.show(overview.goals)
    addons.show(overview)
    android.show(overview.android)
    await showFiltered(cohorts)
  }

  async function showPipeline(status: Status): Promise<void> {
    pipeline.show({ status, ...(await get<{ deadLetters: DeadLetter[] }>('dead-letters')) })
    pipeline.element.hidden = false
  }

  async function refresh(): Promise<void> {
    try {
      const status = await get<Status>('status')
      state.show(stateOf(status))
      const parts = await Promise.allSettled([
        showViews(status),
        showPipeline(status),
        get<FileList>('views/files').then(files.show),
      ])
      const failures = parts.flatMap((part) => (part.status === 'rejected' ? [sentence(part.reason)] : []))
      trouble.show([...new Set([...status.problems, ...failures])])
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) return location.reload()
      state.show(['bad', 'No answer'])
      trouble.show([`${sentence(error)} These are the last figures that it gave.`])
    }
  }

  async function keepRefreshing(): Promise<void> {
    await refresh()
    // A hidden tab gets no animation frames, and so asks for nothing.
    setTimeout(() => requestAnimationFrame(keepRefreshing), REFRESH_MS)
  }
  void keepRefreshing()
}
