import { runOutsideZone } from '../support/Zone.js';
import type { ResetLog } from './ResetLog.js';
import { TabGroup, type TabGroupListener, type TabGroupOptions } from './TabGroup.js';

/**
 * Keeps this tab in the right {@link TabGroup} as its name changes, and as its page sleeps and wakes.
 *
 * The name identifies the user, and the application may change it at any time without telling us. The tab stays in the
 * group that it last connected under until it connects again, so the two names can differ.
 */
export class CurrentGroup {
  /** While the page is asleep this is closed, and is kept for its name and its reset log. */
  group: TabGroup;
  asleep = false;
  readonly #getName: () => string;
  readonly #options: TabGroupOptions;
  readonly #listener: TabGroupListener;
  #hasConnected = false;

  constructor(getName: () => string, options: TabGroupOptions, listener: TabGroupListener) {
    this.#getName = getName;
    this.#options = options;
    this.#listener = listener;
    this.group = this.#createGroup(getName());
  }

  /** The application's function may throw while nobody is logged in. The name is then `undefined`. */
  get currentName(): string | undefined {
    try {
      return this.#getName();
    } catch {
      return undefined;
    }
  }

  get nameMatchesGroup(): boolean {
    return this.currentName === this.group.name;
  }

  /** Whether this tab has connected under one name, and now has another. */
  get hasChangedUser(): boolean {
    const name = this.currentName;
    return this.#hasConnected && name !== undefined && name !== this.group.name;
  }

  /** Returns the group of the current name, in order to connect under it. Throws if there is no valid name. */
  enter(): TabGroup {
    const name = this.#getName();
    if (name !== this.group.name) this.#replaceGroup(name);
    if (this.asleep) this.group.close();
    this.#hasConnected = true;
    return this.group;
  }

  /** Stops following and leading, but still listens for the group's resets. */
  leaveElection(): void {
    this.#replaceGroup(this.group.name, this.group.resetLog);
  }

  /** Resets the tabs of the name that this tab last connected under, or of its current name if it never has. */
  resetGroup(): void {
    const name = this.#hasConnected ? this.group.name : (this.currentName ?? this.group.name);
    // A `pagehide` listener may log out. The group is closed by then, so it is opened again just for the broadcast.
    if (name !== this.group.name) this.#replaceGroup(name);
    else if (this.asleep) this.leaveElection();
    this.group.reset();
    if (this.asleep) this.group.close();
  }

  /** Releases every lock and channel. */
  sleep(): void {
    this.asleep = true;
    this.group.close();
  }

  wake(): void {
    this.asleep = false;
    this.leaveElection();
  }

  #replaceGroup(name: string, resetLog?: ResetLog): void {
    this.group.close();
    this.group = this.#createGroup(name, resetLog);
  }

  #createGroup(name: string, resetLog?: ResetLog): TabGroup {
    return runOutsideZone(this.#options.zone, () => new TabGroup(name, this.#options, this.#listener, resetLog));
  }
}
