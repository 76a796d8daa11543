// Finds what the `prepare` option has added to a message, so that two messages can be compared for their credentials.
import { hasToJson, isPlainObject, isRecord } from '../support/checks.js';

/** The values that `prepare` has added, as text, by the path of their member. A path leaves out array indexes. */
export type AddedMembers = ReadonlyMap<string, string>;

type Leaf = readonly [path: string, text: string];

/**
 * Compares a message before and after `prepare`. A value that has only moved does not count as added. So a token that
 * is put before or after the params of a call has the same path, whatever those params are.
 */
export function findAddedMembers(before: unknown, after: unknown): AddedMembers {
  const removed: Leaf[] = [];
  const added: Leaf[] = [];
  collectDifferences(before, after, '', removed, added);

  const removedCounts = new Map<string, number>();
  for (const [, text] of removed) removedCounts.set(text, (removedCounts.get(text) ?? 0) + 1);
  const members = new Map<string, string>();
  for (const [path, text] of added) {
    const count = removedCounts.get(text) ?? 0;
    if (count) removedCounts.set(text, count - 1);
    else members.set(path, `${members.get(path) ?? ''}${text},`);
  }
  return members;
}

/** Copies the arrays and plain objects of a message, which `prepare` may change in place. */
export function copyMessage(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyMessage);
  if (!isRecord(value) || !isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, copyMessage(member)]));
}

function collectDifferences(before: unknown, after: unknown, path: string, removed: Leaf[], added: Leaf[]): void {
  if (before === after) return;
  if (Array.isArray(before) && Array.isArray(after)) {
    const itemPath = `${path}[]`;
    for (let index = 0; index < Math.max(before.length, after.length); index++) {
      collectDifferences(before[index], after[index], itemPath, removed, added);
    }
  } else if (isRecord(before) && isRecord(after) && isPlainObject(before) && isPlainObject(after)) {
    for (const key of Object.keys({ ...before, ...after })) {
      if (before[key] !== after[key]) collectDifferences(before[key], after[key], `${path}.${key}`, removed, added);
    }
  } else {
    collectLeaves(before, path, removed, []);
    collectLeaves(after, path, added, []);
  }
}

function collectLeaves(value: unknown, path: string, leaves: Leaf[], ancestors: readonly unknown[]): void {
  if (value === undefined || ancestors.includes(value)) return;
  if (!isRecord(value)) return void leaves.push([path, textOf(value)]);
  const inside = [...ancestors, value];
  if (hasToJson(value)) return collectLeaves(value.toJSON(), path, leaves, inside);
  const isList = Array.isArray(value) || ArrayBuffer.isView(value);
  for (const [key, member] of Object.entries(value)) {
    collectLeaves(member, isList ? `${path}[]` : `${path}.${key}`, leaves, inside);
  }
}

function textOf(primitive: unknown): string {
  return typeof primitive === 'string' ? JSON.stringify(primitive) : String(primitive);
}
