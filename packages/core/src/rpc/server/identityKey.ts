import { check, isPlainObject, isRecord } from '../../support/checks.js';

/**
 * Turns an identity into a string that differs between different users. It is the identity's JSON, extended with what
 * JSON leaves out: the entries of a `Map` or `Set`, big integers and the getters of a class. It throws if the identity
 * has no visible data at all, because every user would then get the same key, and each other's results.
 */
export function identityKey(identity: unknown): string {
  let hasHiddenData = isOpaque(identity);
  let hasVisibleData = false;
  const key = JSON.stringify([identity], (_name, value: unknown) => {
    if (!isRecord(value) && !isOpaque(value) && value !== undefined) hasVisibleData = true;
    if (typeof value === 'bigint') return { bigint: String(value) };
    if (!isRecord(value) || Array.isArray(value)) return value;
    if (isIterable(value)) return [...value];
    const members = isPlainObject(value) ? value : { ...gettersOf(value), ...value };
    const values = Object.values(members);
    const showsNothing = values.every(isOpaque) && (values.length > 0 || !isPlainObject(value));
    if (showsNothing) hasHiddenData = true;
    return members;
  });
  check(
    hasVisibleData || !hasHiddenData,
    "deduplicate's key",
    'set, such as (user) => user.id, because the identity has no readable fields',
  );
  return key;
}

function isOpaque(value: unknown): boolean {
  return typeof value === 'function' || typeof value === 'symbol';
}

function isIterable(value: object): value is Iterable<unknown> {
  return Symbol.iterator in value;
}

/** Reads an instance's getters, which are the only way to see a class's `#private` fields. */
function gettersOf(instance: Record<string, unknown>): Record<string, unknown> {
  const members: Record<string, unknown> = {};
  let prototype = Reflect.getPrototypeOf(instance);
  // The loop stops at `Object.prototype`, which has no prototype of its own.
  while (prototype && Reflect.getPrototypeOf(prototype)) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if ('get' in descriptor) members[name] = instance[name];
    }
    prototype = Reflect.getPrototypeOf(prototype);
  }
  return members;
}
