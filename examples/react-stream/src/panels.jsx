import { Component } from 'react'
import { Personal, useCollection, useResource, useScope } from 'scoped-ssr/react'
import { getCart, getDelivery, getSpotlight, getTimeZone } from './data.js'
import { changeCart } from './functions.js'

export function useChangeCart() {
  const cart = getCart(useScope())
  return async (id, by) => cart.put(await changeCart({ id, by }))
}

export function Cart() {
  const lines = useCollection(getCart)
  const change = useChangeCart()
  const total = lines.reduce((sum, line) => sum + line.price * line.count, 0)
  return (
    <section id="cart">
      <h2>Your cart</h2>
      {lines.length === 0 && <p>Nothing yet. Pick a flag.</p>}
      {lines.map(({ id, name, price, count }) => (
        <div className="line" key={id}>
          <span>{`${count} × ${name}`}</span>
          <span>€{price * count}</span>
          <button aria-label={`Remove ${name}`} onClick={() => change(id, -1)}>
            −
          </button>
        </div>
      ))}
      <div className="line total">
        <span>Total</span>
        <span>€{total}</span>
      </div>
    </section>
  )
}

export function Delivery() {
  const { to, days } = useResource(getDelivery)
  const timeZone = useResource(getTimeZone)
  return (
    <p id="delivery">
      Reaches {to} in <b>{days} days</b>, by noon{timeZone && <i> {timeZone}</i>}.
    </p>
  )
}

export function Spotlight({ region }) {
  const { id, name, area, languages } = useResource(getSpotlight, { region })
  return (
    <div id="spotlight">
      <img src={`/${id}.svg`} alt="" />
      <p>
        <b>{name}</b> is the largest here, at {area.toLocaleString('en')} km². Languages:{' '}
        {languages.join(', ')}.
      </p>
    </div>
  )
}

export class SlowPanel extends Component {
  state = { failed: false }
  static getDerivedStateFromError = () => ({ failed: true })

  render() {
    return (
      <section>
        <h2>{this.props.title}</h2>
        {this.state.failed ? (
          <p>Not available right now.</p>
        ) : (
          <Personal fallback={<p className="loading" role="status" aria-label="Loading" />}>
            {this.props.children}
          </Personal>
        )}
      </section>
    )
  }
}
