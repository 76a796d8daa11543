import { wrapError } from '../../connector/index.js';
import { check } from '../../support/checks.js';

const EMPTIED_BY_JSON = /^\[object (Map|Set|ArrayBuffer)]$/;

/** Throws `ENCODE_FAILED` if `params` contain a `Map`, a `Set` or bytes, which JSON would change without an error. */
export function checkJsonParams(params: unknown): void {
  try {
    JSON.stringify(params, function (this: Record<string, unknown>, key: string, value: unknown): unknown {
      // `value` is the result of `toJSON`, which a Node `Buffer` has. So look for bytes in the original.
      const isChanged = ArrayBuffer.isView(this[key]) || EMPTIED_BY_JSON.test(Object.prototype.toString.call(value));
      check(!isChanged, key || 'params', 'something that JSON can hold');
      return value;
    });
  } catch (cause) {
    throw wrapError('ENCODE_FAILED', 'A value could not be encoded', cause);
  }
}
