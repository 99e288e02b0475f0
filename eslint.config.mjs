import js from '@eslint/js'
import globals from 'globals'
import ts from 'typescript-eslint'

export default ts.config(
  {
    ignores: [
      'build*/',
      '**/dist/',
      '**/build/',
      '**/.{next,react-router,astro,nuxt,output,svelte-kit}/',
      '**/*.gen.*',
    ],
  },
  js.configs.recommended,
  {
    files: ['**/*.{js,jsx,mjs,cjs}'],
    languageOptions: {
      globals: { ...globals.node, ...globals.browser },
      parserOptions: { ecmaFeatures: { jsx: true } },
    },
  },
  { files: ['**/*.{ts,tsx}'], extends: [ts.configs.recommended] },
  {
    files: ['client/node/src/**/*.{ts,tsx}'],
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'error' },
  },
  {
    files: ['client/node/src/{client,request,loading,stream}/*.ts', '**/getters/request-host.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'AssignmentExpression[left.type=MemberExpression][right.type=/Function/]',
          message:
            "V8 puts this closure in the old heap, and with it the request's data. Name it first.",
        },
      ],
    },
  },
)
