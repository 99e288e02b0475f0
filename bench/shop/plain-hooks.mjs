// Takes the place of scoped-ssr/getters and scoped-ssr/react, so that the shop's own components
// render from a plain object of the request's data, by id.
import { createContext, use } from 'react'

export const RequestData = createContext()

const define = (describe) => Object.assign(() => {}, { idOf: (params) => describe(params).id })
export { define as defineCollection, define as defineLiveQuery, define as defineResource }

export { Suspense as Personal } from 'react'
export const useScope = () => {}
export const useValue = (id) => use(RequestData)[id]

function useData(getter, params) {
  const data = useValue(getter.idOf(params))
  return data?.then ? use(data) : data
}
export { useData as useCollection, useData as useLiveQuery, useData as useResource }
