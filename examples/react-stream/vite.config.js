import { serverFunctions } from 'scoped-ssr/vite'

export default ({ isSsrBuild }) => ({
  plugins: [serverFunctions()],
  build: isSsrBuild
    ? { outDir: 'dist/server' }
    : {
        outDir: 'dist/client',
        rolldownOptions: {
          input: 'src/client.jsx',
          output: { entryFileNames: 'client.js', assetFileNames: 'style.css' },
        },
      },
})
