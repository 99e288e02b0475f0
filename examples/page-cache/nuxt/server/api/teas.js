import { defineEventHandler, getQuery } from 'h3'
import { findTea, listTeas } from '../../../backend.js'

export default defineEventHandler((event) => {
  const { id } = getQuery(event)
  return id === undefined ? listTeas() : findTea(Number(id))
})
