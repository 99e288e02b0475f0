import { findTea, listTeas } from '../../../../backend.js'

// The promise streams after the page.
export const load = async () => ({ ...(await listTeas()), pick: findTea(7) })
