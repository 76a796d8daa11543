/**
 * Gives `owner`'s one instance of something, making it on first use. It is kept on the owner under a registered
 * symbol, and not in module state, so that the ESM and CJS copies of this package agree on it.
 */
export function sharedInstance<T>(owner: object, name: string, create: () => T): T {
  const key = Symbol.for(`rx-socket-connector.${name}`);
  if (Object.hasOwn(owner, key)) return Reflect.get(owner, key) as T;
  const value = create();
  // This does nothing to a frozen owner, which then shares nothing.
  Reflect.defineProperty(owner, key, { value });
  return value;
}
