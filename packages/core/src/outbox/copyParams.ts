import { check, hasToJson, isPlainObject, isRecord } from '../support/checks.js';
import { parseFrozen } from './format.js';

/**
 * Returns a frozen copy of `params`, as they will be read back from the store. An entry must be sent the same way
 * before and after a reload, so this throws a `TypeError` that names any member that storing it as JSON would change.
 *
 * @param sendsJson - Whether the channel's codec is JSON. If so, a `Date` or an instance of a class is accepted,
 * because it is sent as its JSON in any case.
 */
export function copyParams(params: unknown, sendsJson: boolean): unknown {
  if (params === undefined) return undefined;
  checkValue(params, 'params', sendsJson, new Set());
  const copy = parseFrozen(JSON.stringify(params));
  check(isRecord(copy), 'params', 'an array or an object');
  return copy;
}

function checkValue(value: unknown, path: string, sendsJson: boolean, ancestors: Set<unknown>): void {
  if (!isRecord(value)) return checkPrimitive(value, path);
  checkStorable(!ancestors.has(value), path, 'a cycle');
  ancestors.add(value);
  // Node's `Buffer` has a `toJSON`, but the server would not receive bytes.
  if (sendsJson && hasToJson(value) && !ArrayBuffer.isView(value)) {
    checkValue(value.toJSON(), path, sendsJson, ancestors);
  } else if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) checkValue(item, `${path}[${index}]`, sendsJson, ancestors);
  } else {
    checkObjectType(value, path, sendsJson);
    for (const [key, member] of Object.entries(value)) {
      if (member !== undefined) checkValue(member, `${path}.${key}`, sendsJson, ancestors);
    }
  }
  ancestors.delete(value);
}

function checkPrimitive(value: unknown, path: string): void {
  if (typeof value === 'number') checkStorable(Number.isFinite(value), path, String(value));
  else checkStorable(value === null || typeof value === 'string' || typeof value === 'boolean', path, typeof value);
}

function checkObjectType(value: object, path: string, sendsJson: boolean): void {
  // Such as "Map", "Date" or "Uint8Array". It is "Object" for a plain object, and for an instance of a user's class.
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  checkStorable(tag === 'Object', path, tag);
  checkStorable(sendsJson || isPlainObject(value), path, 'an instance of a class');
}

function checkStorable(isStorable: boolean, path: string, found: string): void {
  check(isStorable, path, `a value that JSON can store unchanged, not ${found}`);
}
