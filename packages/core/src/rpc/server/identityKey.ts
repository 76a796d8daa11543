import { check, isPlainObject, isRecord } from '../../support/checks.js';

/** Text that is the same for two identities only if they are: their JSON, and what JSON would leave out. */
export function identityKey(identity: unknown): string {
  let hidden = isOpaque(identity);
  let shown = false;
  const key = JSON.stringify([identity], (_name, value: unknown) => {
    if (!isRecord(value) && !isOpaque(value) && value !== undefined) shown = true;
    if (typeof value === 'bigint') return { bigint: String(value) };
    if (!isRecord(value) || Array.isArray(value)) return value;
    if (isIterable(value)) return [...value];
    const members = isPlainObject(value) ? value : { ...gettersOf(value), ...value };
    const values = Object.values(members);
    const blank = values.every(isOpaque) && (values.length > 0 || !isPlainObject(value));
    if (blank) hidden = true;
    return members;
  });
  check(shown || !hidden, "deduplicate's key", 'given for an identity that shows nothing to tell it from another');
  return key;
}

function isOpaque(value: unknown): boolean {
  return typeof value === 'function' || typeof value === 'symbol';
}

function isIterable(value: object): value is Iterable<unknown> {
  return Symbol.iterator in value;
}

/** A class with `#private` fields shows them through its getters. */
function gettersOf(instance: Record<string, unknown>): Record<string, unknown> {
  const members: Record<string, unknown> = {};
  for (
    let type = Reflect.getPrototypeOf(instance);
    type && Reflect.getPrototypeOf(type);
    type = Reflect.getPrototypeOf(type)
  ) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(type))) {
      if ('get' in descriptor) members[name] = instance[name];
    }
  }
  return members;
}
