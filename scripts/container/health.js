// The image's health check. Kubernetes sets PINGMILL_PORT to a URL when a Service is named pingmill.
const port = Number(process.env.PINGMILL_PORT) || 8080
const { ok } = await fetch(`http://127.0.0.1:${port}/__heartbeat__`)
process.exit(ok ? 0 : 1)
