// Plays the example in headless Chromium. story_test.go runs it with: BROWSER URL URL_OF_ANOTHER_DATABASE [SCREENSHOT]
import assert from 'node:assert/strict';
import { chromium } from 'playwright-core';
import { startRelay } from './relay.ts';
import { saveSideBySide } from './screenshot.ts';
import { Tab } from './tab.ts';

const [executablePath, server, otherServer, screenshot] = process.argv.slice(2);
const relay = await startRelay();
const browser = await chromium.launch({ executablePath });
const context = await browser.newContext({ viewport: { width: 560, height: 700 }, deviceScaleFactor: 1.5 });
const uncaught: Error[] = [];
context.on('weberror', (event) => uncaught.push(event.error()));

const status = 'In sync';
const signedOut = { status: 'Shopping lists' };
const closed = 'closed';
const hardware = { 'Hardware shop': '2 Light bulbs' };
const noHardware = { 'Hardware shop': closed };
const atFirst = '6 Apples, 1 Bread, 1 Milk (oat)';
const merged = '6 Apples, 1 Brown bread, 1 Coffee, 4 Milk (organic oat if they have it) ✓';
const atLast = merged.replace('6', '7');

async function signIn(user: string): Promise<Tab> {
  const tab = new Tab(await context.newPage(), user);
  await tab.page.goto(relay.url);
  await tab.signIn();
  return tab;
}

async function sharingBringsTheList(alice: Tab, bob: Tab): Promise<void> {
  await alice.sees({ status, Groceries: atFirst });
  await bob.sees({ status, ...hardware });
  await alice.press('Share with Bob');
  await bob.sees({ status, ...hardware, Groceries: closed });
}

async function onlyTheOpenListsItemsAreInTheFile(bob: Tab): Promise<void> {
  await bob.switchNetwork('off');
  await bob.press('More Light bulbs');
  await bob.press('Groceries');
  await bob.sees({ status: 'Offline · 1 unsent', ...noHardware, Groceries: '' });
  await bob.switchNetwork('on');
  await bob.sees({ status, ...noHardware, Groceries: atFirst });

  await bob.switchNetwork('off');
  await bob.press('Hardware shop');
  await bob.sees({ status: 'Offline', 'Hardware shop': '', Groceries: closed });
  await bob.switchNetwork('on');
  await bob.sees({ status, 'Hardware shop': '3 Light bulbs', Groceries: closed });
  await bob.press('Less Light bulbs');
  await bob.press('Groceries');
  await bob.sees({ status, ...noHardware, Groceries: atFirst });
}

async function offlineEditsMergeAndTheLostOneShows(alice: Tab, bob: Tab): Promise<void> {
  await alice.switchNetwork('off');
  await alice.press('More Milk');
  await alice.press('More Milk');
  await alice.typeNote('Milk', 'Home', 'organic ');
  await alice.rename('Bread', 'Brown bread');
  await alice.addItem('Groceries', 'Coffee');
  const alices = '6 Apples, 1 Brown bread*, 1 Coffee*, 3 Milk (organic oat)*';
  await alice.sees({ status: 'Offline · 3 unsent', Groceries: alices });
  await bob.switchNetwork('off');
  await bob.press('More Milk');
  await bob.typeNote('Milk', 'End', ' if they have it');
  await bob.tick('Milk');
  await bob.rename('Bread', 'Bagels');
  const bobs = '6 Apples, 1 Bagels*, 2 Milk (oat if they have it) ✓*';
  await bob.sees({ status: 'Offline · 2 unsent', ...noHardware, Groceries: bobs });

  await alice.switchNetwork('on');
  await alice.sees({ status, Groceries: alices.replaceAll('*', '') });
  await bob.switchNetwork('on');
  const notices = 'Brown bread: someone else’s name “Brown bread” replaced your name “Bagels”.';
  await bob.sees({ status, notices, ...noHardware, Groceries: merged });
  await alice.sees({ status, Groceries: merged });

  await alice.switchNetwork('off');
  await alice.press('More Apples');
  await alice.sees({ status: 'Offline · 1 unsent', Groceries: atLast.replace('Apples', 'Apples*') });
  if (screenshot) await saveSideBySide(browser, [alice.page, bob.page], screenshot);
  await alice.switchNetwork('on');
  await bob.press('Dismiss');
  await bob.sees({ status, ...noHardware, Groceries: atLast });
}

async function bothTypeInOneNoteAtOnce(alice: Tab, bob: Tab): Promise<void> {
  const typeSlowly = async (tab: Tab, end: 'Home' | 'End', text: string) => {
    await tab.typeNote('Milk', end, '');
    await tab.page.keyboard.type(text, { delay: 60 });
  };
  await Promise.all([typeSlowly(alice, 'Home', 'one litre of fresh '), typeSlowly(bob, 'End', ' or else any other')]);
  const typed = atLast.replace(/\((.*)\)/, '(one litre of fresh $1 or else any other)');
  await alice.sees({ status, Groceries: typed });
  await bob.sees({ status, ...noHardware, Groceries: typed });
  await alice.page.getByLabel('Note on Milk').fill('organic oat if they have it');
  await bob.sees({ status, ...noHardware, Groceries: atLast });
}

async function unsentEditsSurviveAReloadWithNoNetwork(alice: Tab, bob: Tab): Promise<void> {
  const markup = '<img src=x onerror=alert(1)>';
  await alice.page.waitForFunction(() => navigator.serviceWorker.controller);
  relay.leadTo(undefined);
  await alice.createList('Party');
  await alice.addItem('Party', markup);
  await alice.press('Share with Bob', 'Party');
  const unsent = { status: 'Offline · 3 unsent', Groceries: closed, 'Party*': `1 ${markup}*` };
  await alice.sees(unsent);
  await alice.page.reload();
  await alice.sees(unsent);

  relay.leadTo(server);
  await alice.sees({ status, Groceries: closed, Party: `1 ${markup}` });
  await bob.press('Party');
  await bob.sees({ status, ...noHardware, Groceries: closed, Party: `1 ${markup}` });
  await alice.pressAndAnswer('Delete Party', 'accept');
  await alice.sees({ status, Groceries: atLast });
  await bob.sees({ status, ...hardware, Groceries: closed });
  await bob.press('Groceries');
  await bob.sees({ status, ...noHardware, Groceries: atLast });
}

async function unsharingRefusesOfflineEdits(alice: Tab, bob: Tab): Promise<void> {
  await bob.switchNetwork('off');
  await bob.press('More Coffee');
  await bob.addItem('Groceries', 'Sweets');
  await alice.switchNetwork('off');
  await alice.press('Stop sharing with Bob');
  await alice.sees({ status: 'Offline · 1 unsent', 'Groceries*': atLast });
  await alice.switchNetwork('on');
  await alice.sees({ status, Groceries: atLast });

  await bob.switchNetwork('on');
  const edit = 'An item (quantity 2): you may not change this list.';
  const insert =
    'Sweets (quantity 1, not ticked): you may not change this list. It is tried again until you dismiss it.';
  await bob.sees({ status, notices: `${edit} | ${insert}`, ...hardware });
  await bob.press('Dismiss');
  await bob.sees({ status, notices: insert, ...hardware });
  await bob.press('Dismiss');
  await bob.sees({ status, ...hardware });
  await alice.sees({ status, Groceries: atLast });
}

async function signingOutAsksBeforeLosingEdits(bob: Tab): Promise<void> {
  // Bob's last choice was a list that he has since lost. A new tab must not ask for that, which would drop the items he sees.
  const lost = await bob.page.evaluate(() => localStorage.getItem('open-list:bob') ?? '');
  const requestsForLost: string[] = [];
  context.on('request', (request) => request.postData()?.includes(lost) && requestsForLost.push(request.url()));
  const secondTab = await signIn('Bob');
  await secondTab.sees({ status, ...hardware });
  assert.deepEqual([...requestsForLost], []);
  await secondTab.switchNetwork('off');
  await bob.noticesNetworkOff();
  await secondTab.press('Remove Light bulbs');
  const unsent = { status: 'Offline · 1 unsent', 'Hardware shop': '' };
  await bob.sees(unsent);
  await bob.pressAndAnswer('Sign out', 'dismiss');
  await bob.sees(unsent);
  await bob.pressAndAnswer('Sign out', 'accept');
  await bob.sees(signedOut);
  await secondTab.sees(signedOut);

  await bob.signIn();
  await bob.sees({ status, ...hardware });
  await bob.press('Sign out');
  await bob.sees(signedOut);
}

async function aNewDatabaseIsNoDeadEnd(alice: Tab): Promise<void> {
  relay.leadTo(otherServer);
  await alice.sees({
    status: 'Cannot sync',
    notices:
      'These lists came from another database, so they cannot sync. Starting again deletes them and signs you out.',
    Groceries: atLast,
  });
  await alice.press('Start again');
  await alice.signIn();
  await alice.sees({ status, Groceries: atFirst });
}

try {
  relay.leadTo(server);
  const [alice, bob] = [await signIn('Alice'), await signIn('Bob')];
  await sharingBringsTheList(alice, bob);
  await onlyTheOpenListsItemsAreInTheFile(bob);
  await offlineEditsMergeAndTheLostOneShows(alice, bob);
  await bothTypeInOneNoteAtOnce(alice, bob);
  await unsentEditsSurviveAReloadWithNoNetwork(alice, bob);
  await unsharingRefusesOfflineEdits(alice, bob);
  await signingOutAsksBeforeLosingEdits(bob);
  await aNewDatabaseIsNoDeadEnd(alice);
  assert.deepEqual(uncaught, []);
} finally {
  await browser.close();
  relay.leadTo(undefined);
}
