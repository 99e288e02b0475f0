<script>
  const { data } = $props()
</script>

<h1>Teas</h1>
<ul>
  {#each data.teas as { id, name, price } (id)}
    <li><a href="/shop/{id}">{name}</a> €{price}</li>
  {/each}
</ul>
{#await data.pick then { tea }}<p id="pick">Try {tea.name}</p>{/await}
<p id="serial">{data.serial}</p>
