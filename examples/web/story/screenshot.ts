import type { Browser, Page } from 'playwright-core';

/** Saves one picture of some pages, side by side. */
export async function saveSideBySide(browser: Browser, pages: Page[], path: string): Promise<void> {
  const images: string[] = [];
  for (const page of pages) {
    await page.evaluate(() => (document.activeElement as HTMLElement | null)?.blur());
    const png = await page.screenshot({ animations: 'disabled' });
    images.push(`<img src="data:image/png;base64,${png.toString('base64')}">`);
  }
  const sheet = await browser.newPage();
  await sheet.setContent(
    `<main style="display: flex; gap: 3px; width: max-content; background: #c5ccd8">${images.join('')}</main>`,
  );
  await sheet.locator('main').screenshot({ path });
  await sheet.close();
}
