package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

type rejectionFlags struct {
	subject, site, table string
	all                  bool
}

func rejectionsCommand(env environment) *cobra.Command {
	var flags rejectionFlags
	drop := &cobra.Command{
		Use:     "drop [ID...]",
		Short:   "Remove refused rows for good, by id or by filter",
		Example: "  syncgate rejections drop 4 7\n  syncgate rejections drop --table old_notes",
		RunE:    operate(env, flags.drop),
	}
	drop.Flags().BoolVar(&flags.all, "all", false, "drop without an id or a filter")
	cmd := group("rejections", "List, export and drop refused rows", drop, &cobra.Command{
		Use:     "list",
		Short:   "Show refused rows, and why",
		Example: "  syncgate rejections list --subject alice --table notes",
		Args:    cobra.NoArgs,
		RunE:    operate(env, flags.list),
	}, &cobra.Command{
		Use:     "export",
		Short:   "Write refused rows as JSON lines, with every byte that the device sent",
		Example: "  syncgate rejections export --subject alice > refused.jsonl\n  jq .rejection.change refused.jsonl | syncgate push -",
		Args:    cobra.NoArgs,
		RunE:    operate(env, flags.export),
	})
	cmd.PersistentFlags().StringVar(&flags.subject, "subject", "", "only this `user`'s")
	cmd.PersistentFlags().StringVar(&flags.site, "site", "", "only those of the device with this site `id`")
	cmd.PersistentFlags().StringVar(&flags.table, "table", "", "only those of this `table`")
	return cmd
}

func (f *rejectionFlags) each(cmd *cobra.Command, db *pgapply.DB, visit func(pgapply.KeptRejection) error) error {
	// An empty value is refused. It may be an unset shell variable, and would match every row.
	for _, name := range []string{"subject", "site", "table"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	filter := pgapply.RejectionFilter{Subject: f.subject, Table: f.table}
	if f.site != "" {
		site, err := payload.ParseSiteID(f.site)
		if err != nil {
			return fmt.Errorf("--site: %w", err)
		}
		filter.Site = site[:]
	}
	return eachRejection(cmd.Context(), db, filter, visit)
}

func eachRejection(ctx context.Context, db *pgapply.DB, filter pgapply.RejectionFilter, visit func(pgapply.KeptRejection) error) error {
	for {
		page, next, err := db.Rejections(ctx, filter)
		if err != nil {
			return err
		}
		for _, r := range page {
			if err := visit(r); err != nil {
				return err
			}
		}
		if filter.After = next; next == 0 {
			return nil
		}
	}
}

const rejectionHeader = "ID\tSUBJECT\tSITE\tTABLE\tKEY\tREASON\tSTATE\tATTEMPTS\tCREATED\tCAUSE"

func rejectionRow(r pgapply.KeptRejection) []any {
	return []any{r.ID, r.Subject, r.Site, shorten(r.Table, 2*maxValueWidth), shorten(r.Key.String(), 2*maxValueWidth), r.Reason, fate(r.WillRetry), r.Attempts, timestamp(r.CreatedAt), cmp.Or(r.Cause, r.Message)}
}

func (f *rejectionFlags) list(cmd *cobra.Command, db *pgapply.DB, _ []string) error {
	var rows [][]any
	err := f.each(cmd, db, func(r pgapply.KeptRejection) error {
		rows = append(rows, rejectionRow(r))
		return nil
	})
	if err == nil && len(rows) == 0 {
		cmd.PrintErrln("No refused rows.")
	}
	return errors.Join(err, printTable(cmd, rejectionHeader, rows))
}

func (f *rejectionFlags) export(cmd *cobra.Command, db *pgapply.DB, _ []string) error {
	return f.each(cmd, db, func(r pgapply.KeptRejection) error {
		kept := messages.KeptRejection(r)
		rejection, err := protojson.Marshal(kept.GetRejection())
		if err != nil {
			return err
		}
		// The payload has what a Change cannot hold: names that are not UTF-8, and the row's earlier lives.
		return printJSON(cmd, map[string]any{
			"subject": r.Subject, "site": r.Site.String(), "cause": r.Cause, "rejection": json.RawMessage(rejection), "payload": r.Changes.Encode(),
		})
	})
}

func (f *rejectionFlags) drop(cmd *cobra.Command, db *pgapply.DB, args []string) error {
	if len(args) == 0 && *f == (rejectionFlags{}) {
		return errors.New("give ids, a filter or --all; see syncgate rejections drop --help")
	}
	found := map[string]bool{}
	for _, id := range args {
		found[id] = false
	}
	var ids []int64
	var rows [][]any
	err := f.each(cmd, db, func(r pgapply.KeptRejection) error {
		id := strconv.FormatInt(r.ID, 10)
		if _, named := found[id]; named || len(args) == 0 {
			found[id], ids, rows = true, append(ids, r.ID), append(rows, rejectionRow(r))
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, id := range args {
		if !found[id] {
			return fmt.Errorf("no refused row matches the id %s, so nothing was dropped", id)
		}
	}
	dropped, err := db.DropRejections(cmd.Context(), ids)
	if err != nil {
		return err
	}
	say(cmd, "Dropped %s.", count(dropped, "refused row"))
	return printTable(cmd, rejectionHeader, rows)
}
