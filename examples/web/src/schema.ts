// Written by `syncgate schema --lang ts`. Do not edit it: run that again after a migration.
import type { Schema } from '@syncgate/client';

/** A row of each table, as `SELECT *` returns it. */
export interface Rows {
  lists: {
    /** uuid. */
    id: string;
    /** The server fills it in if an insert leaves it NULL. */
    owner: string | null;
    title: string;
  };
  shares: {
    /** uuid. */
    list: string;
    guest: string;
    /** The server fills it in if an insert leaves it NULL. */
    owner: string | null;
  };
  items: {
    /** uuid. */
    id: string;
    /** uuid. */
    list: string;
    name: string;
    /** Concurrent edits merge as counter. */
    quantity: number;
    /** Concurrent edits merge as text. */
    note: string;
    /** boolean: 0 or 1. */
    done: number;
  };
}

/** What an insert into each table must have, and may have. */
export interface NewRows {
  lists: {
    /** uuid. */
    id?: string;
    /** The server fills it in if an insert leaves it NULL. */
    owner?: string;
    title: string;
  };
  shares: {
    /** uuid. */
    list: string;
    guest: string;
    /** The server fills it in if an insert leaves it NULL. */
    owner?: string;
  };
  items: {
    /** uuid. */
    id?: string;
    /** uuid. */
    list: string;
    name: string;
    /** Concurrent edits merge as counter. */
    quantity?: number;
    /** Concurrent edits merge as text. */
    note?: string;
    /** boolean: 0 or 1. */
    done?: number;
  };
}

export const schema: Schema = {
  "tables": [
    {
      "name": "lists",
      "columns": [
        {"name":"id","type":"TEXT","key":true,"randomUUID":true},
        {"name":"owner","type":"TEXT","serverDefault":true},
        {"name":"title","type":"TEXT"}
      ],
      "indexes": [["owner","id"]]
    },
    {
      "name": "shares",
      "columns": [
        {"name":"list","type":"TEXT","key":true},
        {"name":"guest","type":"TEXT","key":true},
        {"name":"owner","type":"TEXT","serverDefault":true}
      ],
      "indexes": [["guest"],["owner","list"]]
    },
    {
      "name": "items",
      "columns": [
        {"name":"id","type":"TEXT","key":true,"randomUUID":true},
        {"name":"list","type":"TEXT"},
        {"name":"name","type":"TEXT"},
        {"name":"quantity","type":"INTEGER","default":"1","merge":"counter"},
        {"name":"note","type":"TEXT","default":"''","merge":"text"},
        {"name":"done","type":"INTEGER","default":"0"}
      ],
      "indexes": [["list"]]
    }
  ]
};
