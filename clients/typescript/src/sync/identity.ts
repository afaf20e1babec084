import { hasCode, messageOf, SyncgateError } from '../errors.js';
import { readState, writeState } from '../file/state.js';
import type { IdentifyResponse } from '../gen/syncgate/v1/device_pb.js';
import type { Connection } from '../sql/connection.js';
import type { Session } from '../sql/session.js';
import type { SyncOptions } from '../types.js';
import { untilAborted, withTimeout } from '../waiting.js';
import type { Gateway } from './gateway.js';

const tokenTimeout = 10_000;

/** A token that is known to be that of the file's user, on the file's database. */
export interface Credentials {
  token: string;
  subject: string;
  databaseId: string;
  maxUploadBytes: number;
}

/**
 * Keeps a file that has never reached a gateway for the user of its first token, so that what is written offline is not
 * sent in another's name. It returns false for another user's token.
 */
export async function reserveFile(session: Session, token: string): Promise<boolean> {
  const [state, user] = [await readState(session), userOf(token)];
  if (state.database_id) return true;
  // Without a synced table nothing can have been written, so a mistyped token need not spoil the file.
  if ((!state.first_user || state.tables.length === 0) && user) await writeState(session, state, { first_user: user });
  return !state.first_user || !user || state.first_user === user;
}

/** Returns a JWT's `sub`, unverified, or nothing if it has none. */
function userOf(token: string): string | undefined {
  try {
    const claims = (token.split('.')[1] ?? '').replaceAll('-', '+').replaceAll('_', '/');
    return JSON.stringify(
      JSON.parse(new TextDecoder().decode(Uint8Array.from(atob(claims), (c) => c.charCodeAt(0)))).sub,
    );
  } catch {
    return undefined;
  }
}

/** Gets tokens from the app, and checks each with the gateway before any row is sent with it. */
export class Identity {
  readonly #source: SyncOptions['token'];
  readonly #gateway: Gateway;
  readonly #connection: Connection;
  readonly #closed: AbortSignal;
  #token: string | undefined;
  #credentials: Credentials | undefined;

  constructor(source: SyncOptions['token'], gateway: Gateway, connection: Connection, closed: AbortSignal) {
    this.#source = source;
    this.#gateway = gateway;
    this.#connection = connection;
    this.#closed = closed;
  }

  /** Runs requests with credentials. If the gateway refuses the token, it asks the app for another, and runs them once more. */
  async use<T>(work: (credentials: Credentials) => Promise<T>): Promise<T> {
    for (let isRepeat = false; ; isRepeat = true) {
      try {
        this.#token ??= await this.#askApp();
        this.#credentials ??= await this.#identify(this.#token);
        return await work(this.#credentials);
      } catch (error) {
        const hadToken = this.#token !== undefined;
        if (hasCode(error, 'unauthenticated', 'permission_denied', 'wrong_user'))
          this.#token = this.#credentials = undefined;
        if (hasCode(error, 'gateway') && this.#credentials && this.#token !== undefined) {
          // Another database may have taken this one's place. If so, this throws the error that says so.
          this.#credentials = undefined;
          this.#credentials = await this.#identify(this.#token);
        }
        if (hasCode(error, 'unauthenticated') && this.#source === undefined)
          throw new SyncgateError('unauthenticated', 'the gateway needs a token; pass one to open()', { cause: error });
        if (isRepeat || !hadToken || !hasCode(error, 'unauthenticated')) throw error;
      }
    }
  }

  /** Is for a request that sends no rows and needs no file. The gateway only lets a token reach its own user's devices. */
  async useLastToken(signal: AbortSignal, request: (token: string) => Promise<unknown>): Promise<void> {
    const withNewToken = async () => request(await this.#askApp(signal));
    if (this.#token === undefined) await withNewToken();
    else
      await request(this.#token).catch((error) =>
        hasCode(error, 'unauthenticated') ? withNewToken() : Promise.reject(error),
      );
  }

  async #askApp(closed = this.#closed): Promise<string> {
    const source = this.#source;
    if (source === undefined) return '';
    const fail = (problem: string, cause?: unknown) =>
      new SyncgateError('unauthenticated', `${problem}; sign the user in again`, { cause });
    const ask = async () => {
      try {
        return typeof source === 'function' ? await source() : source;
      } catch (error) {
        // This is how fetch fails, and signing in again would not help.
        if (error instanceof TypeError && /fetch|network|load failed/i.test(error.message)) {
          throw new SyncgateError(
            'offline',
            `the token function cannot reach its server (${error.message}); check the network`,
            { cause: error },
          );
        }
        throw fail(`the token function has thrown (${messageOf(error)})`, error);
      }
    };
    const onTimeout = () => fail(`the token function has not returned within ${tokenTimeout / 1000} seconds`);
    const given = await withTimeout(tokenTimeout, onTimeout, (signal) => untilAborted(ask(), signal), closed);
    const token = typeof given === 'string' ? given.trim() : '';
    if (!/^[\x21-\x7e]+$/.test(token))
      throw fail(token ? 'the token has a space or a character that no token has' : 'there is no token');
    return token;
  }

  async #identify(token: string): Promise<Credentials> {
    const { site_id, former_site_id, database_id } = await this.#connection.use(readState);
    if (!database_id && !(await this.#connection.write((session) => reserveFile(session, token)))) {
      throw new SyncgateError(
        'wrong_user',
        "the file was first opened with another user's token; open a file for each user",
      );
    }
    const siteIds = former_site_id ? [site_id, former_site_id] : [site_id];
    const found = await this.#gateway.call(token, ({ device }) => device.identify({ siteIds }));
    this.#gateway.expect(found.databaseId);
    await this.#claimFile(found);
    return {
      token,
      subject: found.subject,
      databaseId: found.databaseId,
      maxUploadBytes: Number(found.maxUploadBytes),
    };
  }

  /** The first token that the gateway accepts decides whose file this is. */
  #claimFile({ subject, databaseId, hasDevice }: IdentifyResponse): Promise<void> {
    return this.#connection.write(async (session) => {
      const state = await readState(session);
      if (state.database_id && !isSameDatabase(state.database_id, databaseId)) {
        throw new SyncgateError(
          'wrong_database',
          `the file belongs to the database ${state.database_id}, and this gateway serves ${databaseId}; correct the url or the token, or open another file`,
        );
      }
      if (state.database_id && state.subject !== subject && !hasDevice) {
        throw new SyncgateError(
          'wrong_user',
          `the file belongs to the user ${JSON.stringify(state.subject)}, and the token to ${JSON.stringify(subject)}; open a file for each user`,
        );
      }
      if (state.database_id !== databaseId || state.subject !== subject)
        await writeState(session, state, { subject, database_id: databaseId });
    });
  }
}

/** A gateway with many databases adds a slash and the name to an id. The name counts only if both ids have one. */
function isSameDatabase(a: string, b: string): boolean {
  return a === b || a.startsWith(`${b}/`) || b.startsWith(`${a}/`);
}
