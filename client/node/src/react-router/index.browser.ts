export { scopedRoute } from './route.js'
