// Where a host has no such symbols, as WebKit has not, these are the ones that esbuild's and Babel's `using` look for.

export const DISPOSE: typeof Symbol.dispose = /* @__PURE__ */ wellKnown('dispose');
export const ASYNC_DISPOSE: typeof Symbol.asyncDispose = /* @__PURE__ */ wellKnown('asyncDispose');

function wellKnown<Name extends 'dispose' | 'asyncDispose'>(name: Name): SymbolConstructor[Name] {
  return Symbol[name] ?? Symbol.for(`Symbol.${name}`);
}
