// Package resolver finds your own user for a person whom a provider has verified.
//
// Most apps call [NewLinker] with their users table, from package sqldir. The [Linker] tries
// three steps in order:
//
//  1. It follows the stored link for the person's source and subject.
//  2. It adopts the row that has their verified email or phone.
//  3. It creates a new row.
//
// A [Policy] changes those steps, gives roles and adds hooks. [Linker.Relink] and
// [Linker.Unlink] let an administrator change a user's links.
//
// For tests, [NewMemory] needs no database. If your users are not in a SQL table, implement
// [Directory], and you keep all of the Linker's rules. To replace the rules too, implement
// [Resolver] or write a [Func]. Also implement [Loader], so that sessions notice a barred user.
package resolver
