import { hydrateRoot } from 'react-dom/client'
import { StreamBoundary } from 'scoped-ssr/react'
import { App } from './app.jsx'
import './style.css'

hydrateRoot(
  document,
  <StreamBoundary>
    <App url={new URL(location.href)} />
  </StreamBoundary>,
)
