import { testBrowser } from './support/browser.mjs';

testBrowser('firefox');
