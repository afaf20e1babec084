import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Page } from 'playwright-core';

const patience = 20_000;

/** What a tab shows: its status, its notices if it has any, and each list's items, or `closed`. `*` marks what is unsent. */
type Screen = Record<string, string>;

/** Runs in the page. */
function readScreen(): Screen {
  const all = (root: ParentNode, selector: string) => [...root.querySelectorAll(selector)];
  const text = (root: ParentNode, selector: string) => root.querySelector(selector)?.textContent;
  const mark = (root: ParentNode, selector: string, sign: string) => (root.querySelector(selector) ? sign : '');
  const screen: Screen = { status: text(document, '[role=status]') ?? text(document, 'h1') ?? '' };
  const notices = all(document, '[role=alert]').map((notice) => text(notice, '.grow > div') ?? notice.textContent);
  if (notices.length > 0) screen.notices = notices.join(' | ');
  for (const list of all(document, 'article')) {
    const items = all(list, 'li').map((li) => {
      const note = li.querySelector<HTMLInputElement>('.note')?.value;
      const marks = mark(li, ':checked', ' ✓') + mark(li, '.unsent', '*');
      return `${text(li, '.quantity')} ${text(li, '.name')}${note && ` (${note})`}${marks}`;
    });
    screen[text(list, 'h2') + mark(list, 'h2 ~ .unsent', '*')] =
      mark(list, '[aria-expanded=false]', 'closed') || items.join(', ');
  }
  return screen;
}

/** Works one tab by keyboard alone, so the story also shows that the app can be. */
export class Tab {
  readonly page: Page;
  readonly #user: string;

  constructor(page: Page, user: string) {
    this.page = page;
    this.#user = user;
    page.setDefaultTimeout(patience);
  }

  signIn(): Promise<void> {
    return this.press(`Sign in as ${this.#user}`);
  }

  /** Presses a button: the one in a list if that is named, and otherwise the first. */
  press(name: string, list?: string): Promise<void> {
    const scope = list ? this.#list(list) : this.page;
    return scope.getByRole('button', { name, exact: true }).first().press('Enter');
  }

  /** Presses a button that must ask a question, and answers that. */
  async pressAndAnswer(name: string, answer: 'accept' | 'dismiss'): Promise<void> {
    await Promise.all([this.page.waitForEvent('dialog').then((dialog) => dialog[answer]()), this.press(name)]);
  }

  tick(item: string): Promise<void> {
    return this.page.getByRole('checkbox', { name: item }).press('Space');
  }

  async rename(item: string, name: string): Promise<void> {
    await Promise.all([
      this.page.waitForEvent('dialog').then((dialog) => dialog.accept(name)),
      this.press(`Rename ${item}`),
    ]);
  }

  /** Types at one end of an item's note. */
  async typeNote(item: string, end: 'Home' | 'End', text: string): Promise<void> {
    await this.page.getByLabel(`Note on ${item}`).press(end);
    await this.page.keyboard.type(text);
  }

  /** Waits until the tab has noticed that another has turned the switch. */
  async noticesNetworkOff(): Promise<void> {
    await this.page.getByRole('switch', { checked: false }).waitFor();
  }

  async switchNetwork(to: 'on' | 'off'): Promise<void> {
    await this.page.getByRole('switch', { checked: to === 'off' }).press('Space');
  }

  async createList(title: string): Promise<void> {
    await this.page.getByLabel('New list').fill(title);
    await this.page.keyboard.press('Enter');
  }

  async addItem(list: string, name: string): Promise<void> {
    await this.#list(list).getByLabel('New item').fill(name);
    await this.page.keyboard.press('Enter');
  }

  /** Waits until the tab shows exactly this. */
  async sees(want: Screen): Promise<void> {
    const deadline = Date.now() + patience;
    let shown = await this.page.evaluate(readScreen);
    while (!isDeepStrictEqual(shown, want) && Date.now() < deadline) {
      await sleep(20);
      shown = await this.page.evaluate(readScreen);
    }
    assert.deepEqual({ [this.#user]: shown }, { [this.#user]: want });
  }

  #list(title: string) {
    return this.page.getByRole('article', { name: title });
  }
}
