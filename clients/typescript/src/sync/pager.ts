import type { ExchangeResult } from '../gen/syncgate/v1/device_pb.js';
import { sameValue } from '../sql/text.js';
import { subsetOf } from '../subset.js';
import { letRequestLeave } from '../waiting.js';
import type { Asked } from './apply.js';
import type { Gateway } from './gateway.js';
import type { Credentials } from './identity.js';

/** Each page costs a commit, so pages double in size for as long as they come within `quickPage` milliseconds. */
const firstPageBytes = 1 << 20;
const largestPageBytes = 4 << 20;
const quickPage = 1000;

interface Answer {
  result: ExchangeResult;
  took: number;
}

/** Makes the exchanges of one round. While the file stores a page of a download, it fetches the next. */
export class Pager {
  readonly #gateway: Gateway;
  #pageBytes = firstPageBytes;
  /** `state` is what the file will have, if nothing but the page changes it. A request that has failed has no answer. */
  #ahead: { token: string; state: Asked['state']; answer: Promise<Answer | undefined> } | undefined;

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
  }

  async fetch(credentials: Credentials, asked: Asked): Promise<ExchangeResult> {
    const [ahead, { state }] = [this.#ahead, asked];
    this.#ahead = undefined;
    // To the server, a read ahead that is of no use is a lost reply.
    const isOfUse =
      ahead?.token === credentials.token &&
      !asked.upload &&
      state.cursor === ahead.state.cursor &&
      sameValue(state.site_id, ahead.state.site_id) &&
      sameValue(state.subset ?? null, ahead.state.subset ?? null);
    const { result, took } = (isOfUse && (await ahead.answer)) || (await this.send(credentials, asked));
    if (result.more && took < quickPage) this.#pageBytes = Math.min(2 * this.#pageBytes, largestPageBytes);
    if (result.mayReadAhead) {
      const next = { state: { ...state, cursor: result.cursor }, upload: undefined };
      const answer = this.send(credentials, next, this.#pageBytes, true).catch(() => undefined);
      this.#ahead = { token: credentials.token, state: next.state, answer };
      // Inside the page's transaction, this would lock out the app's own connections on the same thread.
      await letRequestLeave();
    }
    return result;
  }

  /** Makes one request, whatever else is under way. */
  async send(
    { token, subject, databaseId }: Credentials,
    { state, upload }: Asked,
    pageBytes = this.#pageBytes,
    readsAhead = false,
  ): Promise<Answer> {
    const [cursor, subset, maxBytes] = [state.cursor ?? '', subsetOf(state), BigInt(pageBytes)];
    const request = { siteId: state.site_id, subject, databaseId, cursor, upload, maxBytes, subset, readsAhead };
    const bytes = upload?.rows.reduce((sum, run) => sum + run.data.length, 0);
    const started = Date.now();
    const reply = await this.#gateway.call(token, ({ device }) => device.exchange(request), bytes);
    return { result: this.#gateway.resultOf(reply, state.site_id), took: Date.now() - started };
  }
}
