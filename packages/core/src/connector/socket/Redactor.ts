import { isRecord, messageOf } from '../../support/checks.js';
import { isSocketError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { SocketTarget } from '../definitions/transport.js';

/** Shorter values are not redacted, because they would match parts of ordinary words and addresses. */
const MIN_SECRET_LENGTH = 6;
const MAX_CAUSE_DEPTH = 4;
/** A query string, or the credentials before a host. */
const URL_SECRETS = /\?[^\s'"]+|\/\/[^\s/]+@/g;

/** Removes query strings and header values from errors. Both `ws` and browsers put the URL in their error messages. */
export class Redactor {
  #secrets: string[] = [];

  setSecretsFrom({ url, headers }: SocketTarget): void {
    const values = [...Object.values(headers), ...new URL(url).searchParams.values()];
    this.#secrets = values.filter((value) => value.length >= MIN_SECRET_LENGTH);
  }

  redactText(text: string): string {
    return this.#secrets.reduce((rest, secret) => rest.replaceAll(secret, '…'), text.replace(URL_SECRETS, '…'));
  }

  /** Returns the same error if it contains no secret, and otherwise a redacted copy with only its name and code. */
  redactError<T>(error: T): T | Error {
    if (!this.#containsSecret(error, MAX_CAUSE_DEPTH)) return error;
    if (isSocketError(error)) return new SocketError(error.code, this.redactText(error.message));
    const { name = 'Error', code }: Record<string, unknown> = isRecord(error) ? error : {};
    return Object.assign(new Error(this.redactText(messageOf(error))), { name, code });
  }

  #containsSecret(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return this.redactText(value) !== value;
    if (!isRecord(value) || !depth || ArrayBuffer.isView(value)) return false;
    const parts = [value.message, value.cause, value.errors, value.href, ...Object.values(value)];
    return parts.some((part) => this.#containsSecret(part, depth - 1));
  }
}
