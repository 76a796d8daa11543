// WebKit has no `Symbol.dispose`. There we use the fallback symbols that esbuild and Babel look for in `using`.

export const DISPOSE: typeof Symbol.dispose = /* @__PURE__ */ wellKnown('dispose');
export const ASYNC_DISPOSE: typeof Symbol.asyncDispose = /* @__PURE__ */ wellKnown('asyncDispose');

function wellKnown<Name extends 'dispose' | 'asyncDispose'>(name: Name): SymbolConstructor[Name] {
  return Symbol[name] ?? Symbol.for(`Symbol.${name}`);
}
