import { createFileRoute } from '@tanstack/react-router'

export const Route = createFileRoute('/about')({
  component: () => <p>This page includes nothing, so it ships nothing.</p>,
})
