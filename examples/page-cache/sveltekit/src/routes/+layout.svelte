<script>
  import { onMount } from 'svelte'

  const { children } = $props()
  onMount(() => void (document.body.dataset.ready = 1))
</script>

{@render children()}
