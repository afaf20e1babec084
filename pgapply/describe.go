package pgapply

import "context"

// WhoAmI returns the caller as PostgreSQL sees it.
func (db *DB) WhoAmI(ctx context.Context, caller Caller) (session Session, err error) {
	err = db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		const sql = "SELECT current_user::text, coalesce(current_setting('request.jwt.claims', true), '')"
		tx.QueueRow(sql, nil, &session.Role, &session.Claims)
		return tx.Flush(ctx)
	})
	return session, err
}

// Tables describes the synced tables and columns that the caller's role may read.
func (db *DB) Tables(ctx context.Context, caller Caller) (tables []Table, err error) {
	err = db.transact(ctx, caller, func(tx *Tx, catalogue Catalogue) error {
		if err := tx.Flush(ctx); err != nil {
			return err
		}
		tables, err = catalogue.Tables(ctx, tx)
		return err
	})
	return tables, err
}
