import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { packageFile } from '../../util/files.js'
import type { ReportData } from './shapes.js'

/** One file with everything in it, and a content security policy that allows just that. */
export interface Page {
  readonly html: string
  readonly policy: string
}

interface Parts {
  readonly title: string
  readonly body: string
  readonly script?: string
  /** Directives beside those for its own script and style. */
  readonly allows?: string
}

const ICON = `data:image/svg+xml,${encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16" fill="#2563c9"><path d="M1 1h4v14H1zm5 6h4v8H6zm5 3h4v5h-4z"/></svg>',
)}`
const APP = '<noscript><p class="notice">This page draws its tables and charts with JavaScript.</p></noscript>'
const DATA = '<script type="application/json" id="report-data">'

function asset(name: string): string {
  return readFileSync(packageFile(`dist/dashboard/${name}`), 'utf8')
}

function sourceFor(text: string | undefined): string {
  return text === undefined ? "'none'" : `'sha256-${createHash('sha256').update(text).digest('base64')}'`
}

function pageOf({ title, body, script, allows = "form-action 'none'" }: Parts): Page {
  const style = asset('main.css')
  const policy = `default-src 'none'; base-uri 'none'; img-src data:; style-src ${sourceFor(style)}; script-src ${sourceFor(script)}; require-trusted-types-for 'script'; ${allows}`
  const html = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${title}</title>
<link rel="icon" href="${ICON}">
<style>${style}</style>
</head>
<body>
${body}
${script === undefined ? '' : `<script>${script}</script>`}
</body>
</html>
`
  return { html, policy }
}

export function dashboardPage(): Page {
  const allows = "connect-src 'self'; form-action 'none'"
  return pageOf({ title: 'pingmill', body: APP, script: asset('main.js'), allows })
}

export function reportPage(data: ReportData): Page {
  // With no "<" in it, no text of a client's can end the element.
  const json = JSON.stringify(data).replaceAll('<', '\\u003c')
  const body = `${APP}\n${DATA}${json}</script>`
  return pageOf({ title: 'pingmill report', body, script: asset('main.js') })
}

/** The data of a page that `reportPage` made, unless that was another version's, whose shapes may differ. */
export function dataIn(html: Buffer): ReportData | undefined {
  if (!html.includes(asset('main.js'))) return undefined
  const start = html.indexOf(DATA) + DATA.length
  return JSON.parse(html.toString('utf8', start, html.indexOf('<', start)))
}

export function signInPage(wasWrong: boolean): Page {
  const body = `<main class="sign-in"><form class="card" method="post">
<h1>pingmill</h1>
<input autocomplete="username" value="pingmill" hidden>
<label for="token">Token</label>
<input id="token" name="token" type="password" autocomplete="current-password" aria-describedby="hint" required autofocus>
${wasWrong ? '<p class="wrong" id="hint" role="alert">That is not the token.</p>' : '<p class="note" id="hint">The one that <code>serve --token</code> was given.</p>'}
<button>Open the dashboard</button>
</form></main>`
  return pageOf({ title: 'Sign in to pingmill', body, allows: "form-action 'self'" })
}
