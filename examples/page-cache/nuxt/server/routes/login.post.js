import { defineEventHandler, getQuery, sendRedirect, setCookie } from 'h3'

export default defineEventHandler((event) => {
  setCookie(event, 'visitor', getQuery(event).name, { httpOnly: true })
  return sendRedirect(event, '/shop', 303)
})
