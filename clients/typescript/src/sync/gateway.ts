import { fromBinary } from '@bufbuild/protobuf';
import { type Client, Code, ConnectError, createClient, type Transport } from '@connectrpc/connect';
import { createConnectTransport } from '@connectrpc/connect-web';
import { type ErrorCode, messageOf, SyncgateError } from '../errors.js';
import { DeviceService, type ExchangeResult, ExchangeResultSchema } from '../gen/syncgate/v1/device_pb.js';
import { SyncService } from '../gen/syncgate/v1/sync_pb.js';
import { sameValue } from '../sql/text.js';
import type { SyncOptions } from '../types.js';
import { sleep, untilAborted, withTimeout } from '../waiting.js';

const requestTimeout = 60_000;
/** The slowest link, in bytes a millisecond, over which an upload is given time to arrive. */
const slowestLink = 10;
const longestRetryAfter = 3_600_000;
/** A caller waits this long for a Retry-After to pass. If it is longer, the call fails at once. */
const shortRetryAfter = 5000;

const codes: Partial<Record<Code, ErrorCode>> = {
  [Code.Unauthenticated]: 'unauthenticated',
  [Code.PermissionDenied]: 'permission_denied',
  [Code.Unavailable]: 'unavailable',
};

/** What a request is given to work with. */
export interface Services {
  device: Client<typeof DeviceService>;
  sync: Client<typeof SyncService>;
}

/** Makes requests, and turns every way in which they can fail into a SyncgateError. */
export class Gateway {
  /** The time before which no request may be made, as a reply has asked. */
  notBefore = 0;

  readonly #url: string;
  readonly #fetch: NonNullable<SyncOptions['fetch']>;
  readonly #closed: AbortSignal;
  /** Each timeout in a row doubles the next, so that even a very slow link gets its page in the end. */
  #timeouts = 0;

  constructor(options: SyncOptions, closed: AbortSignal) {
    this.#url = options.url;
    const given = options.fetch;
    this.#fetch = (url, init) => (given ?? fetch)(url, init);
    this.#closed = closed;
  }

  /** Makes one call that has a single reply. `bytes` is about the size of its request. */
  async call<T>(token: string, request: (services: Services) => Promise<T>, bytes = 0): Promise<T> {
    const wait = this.notBefore - Date.now();
    if (wait > shortRetryAfter)
      throw new SyncgateError(
        'unavailable',
        `the gateway has asked to be left alone for ${Math.ceil(wait / 1000)} more seconds`,
      );
    if (wait > 0) await sleep(wait, this.#closed);
    const onTimeout = () => {
      this.#timeouts = Math.min(this.#timeouts + 1, 5);
      return new SyncgateError('offline', 'the gateway has not answered in time; check the network');
    };
    const timeout = (requestTimeout + bytes / slowestLink) * 2 ** this.#timeouts;
    const reply = await withTimeout(timeout, onTimeout, (signal) => this.connect(token, signal, request), this.#closed);
    this.#timeouts = 0;
    return reply;
  }

  /** Is `call` without a time limit of its own, for a stream. */
  async connect<T>(token: string, signal: AbortSignal, request: (services: Services) => Promise<T>): Promise<T> {
    let answer: Response | undefined;
    const transport: Transport = createConnectTransport({
      baseUrl: this.#url,
      useBinaryFormat: true,
      fetch: async (url, init) => {
        const headers = new Headers(init?.headers);
        if (token) headers.set('Authorization', `Bearer ${token}`);
        // A redirect is a portal's or a proxy's, and following it would send the user's rows elsewhere.
        answer = await this.#fetch(String(url), { ...init, headers, signal, redirect: 'manual' });
        if (
          answer.status === 200 &&
          !/^application\/(connect\+)?proto\b/.test(answer.headers.get('Content-Type') ?? '')
        ) {
          throw new Error('it is not of the type that was asked for');
        }
        return answer;
      },
    });
    try {
      signal.throwIfAborted?.();
      return await untilAborted(
        request({ device: createClient(DeviceService, transport), sync: createClient(SyncService, transport) }),
        signal,
      );
    } catch (error) {
      throw signal.aborted ? signal.reason : this.#explain(error, answer);
    }
  }

  #explain(cause: unknown, answer: Response | undefined): SyncgateError {
    if (cause instanceof SyncgateError) return cause;
    const { code, rawMessage, cause: inner } = ConnectError.from(cause);
    const fail = (code: ErrorCode, message: string) => new SyncgateError(code, message, { cause });
    // A TypeError is how fetch reports a connection that was cut, also in the middle of a reply.
    if (!answer || inner instanceof TypeError) {
      return fail(
        'offline',
        `the gateway at ${this.#url} cannot be reached (${rawMessage}); check the network, the address and, in a browser, SYNCGATE_CORS_ORIGINS`,
      );
    }
    const { status, headers } = answer;
    const retryAfter = headers.get('Retry-After');
    if (retryAfter && status !== 200) {
      const wait = /^\d+$/.test(retryAfter) ? 1000 * Number(retryAfter) : Date.parse(retryAfter) - Date.now();
      this.notBefore = Date.now() + Math.min(wait || 0, longestRetryAfter);
    }
    const isFromGateway =
      status === 200
        ? !inner && code !== Code.Internal && code !== Code.Unknown
        : /^application\/json\b/.test(headers.get('Content-Type') ?? '') && !/^(HTTP \d+)?$/.test(rawMessage);
    if (isFromGateway && code === Code.ResourceExhausted)
      return fail(retryAfter ? 'unavailable' : 'too_large', rawMessage);
    if (status === 413)
      return fail('too_large', 'a proxy has refused the request as too large; raise its limit on request bodies');
    if (isFromGateway) return fail(codes[code] ?? 'gateway', rawMessage);
    if (status === 401) return fail('unauthenticated', 'a proxy has refused the token');
    if (status === 429 || status >= 502) return fail('unavailable', `a proxy has answered with the status ${status}`);
    return notAGateway(this.#url, `status ${status}, ${messageOf(inner ?? (rawMessage || 'no message'))}`);
  }

  /** Checks and decodes the reply to an exchange of one device. */
  resultOf({ result, checksum }: { result: Uint8Array; checksum: number }, site: Uint8Array): ExchangeResult {
    if (crc32(result) !== checksum) {
      throw new SyncgateError(
        'bad_response',
        'a page was damaged on its way, and was not applied; it is fetched again',
      );
    }
    const decoded = fromBinary(ExchangeResultSchema, result);
    this.expect(sameValue(decoded.siteId, site));
    return decoded;
  }

  /** An empty body is a valid message, so each reply is checked for something that the gateway always sends. */
  expect(isAnswer: unknown): void {
    if (!isAnswer) throw notAGateway(this.#url, 'it does not answer the request');
  }
}

function notAGateway(url: string, detail: string): SyncgateError {
  return new SyncgateError(
    'bad_response',
    `the reply from ${url} is not a syncgate gateway's (${detail}); check the address, the gateway's release, and whether a proxy or a Wi-Fi login page is in the way`,
  );
}

/** Whether the gateway itself has refused a request as malformed. */
export function isInvalid(error: SyncgateError): boolean {
  return error.code === 'gateway' && ConnectError.from(error.cause).code === Code.InvalidArgument;
}

let crcTable: Int32Array | undefined;

function crc32(bytes: Uint8Array): number {
  crcTable ??= Int32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
    return crc;
  });
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = (crcTable[(crc ^ (bytes[i] as number)) & 0xff] as number) ^ (crc >>> 8);
  return ~crc >>> 0;
}
