/**
 * Returns the value stored on `owner` under `name`, creating it on first use.
 *
 * A program may load both the ESM and the CJS build of this package. A module-level `WeakMap` would then exist twice,
 * so the value is stored on the owner under a registered symbol, which both builds can see. Another version of the
 * package can see it too, so give a value a new name when its shape changes.
 */
export function sharedInstance<T>(owner: object, name: string, create: () => T): T {
  const key = Symbol.for(`rx-socket-connector.${name}`);
  if (Object.hasOwn(owner, key)) return Reflect.get(owner, key) as T;
  const value = create();
  // On a frozen owner this has no effect, and each caller gets a value of its own.
  Reflect.defineProperty(owner, key, { value });
  return value;
}
