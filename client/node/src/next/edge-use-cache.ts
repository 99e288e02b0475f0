import { refuseRevalidation } from './edge-route-cache.js'

export default {
  async get(): Promise<undefined> {},
  async set(): Promise<void> {},
  async refreshTags(): Promise<void> {},
  getExpiration: async (): Promise<number> => 0,
  updateTags: refuseRevalidation,
}
