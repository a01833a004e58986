/* Puts the code of each part that many daemons never run side by side. The kernel loads a program 64 KiB at a time, so
   such code takes memory whenever it lies among code that does run. A pattern that matches nothing does no harm. */
SECTIONS {
  .text.postgres : { *(.text.*sqlx_postgres* .text.*store*central* .text.*stringprep* .text.*unicode_*) }
  .text.tls : { *(.text.*rustls* .text.*webpki* .text._ZN4ring* .text.*ring..* .text.ring_core*) }
  .text.mqtt : { *(.text.*rumqtt* .text.*mqttbytes* .text.*meterd*mqtt*) }
  .text.pages : { *(.text.*meterd*web*pages* .text.*meterd*web*api* .text.*askama* .text.*meterd*status*fleet*) }
  .text.files : {
    *(.text.*calamine* .text.*xlsxwriter* .text.*quick_xml* .text._ZN3zip* .text.*zip..* .text.*zlib_rs* .text.*flate2*
      .text.*csv* .text.*encoding_rs* .text.*clap_complete* .text.*clap_mangen*)
  }
  .text.commands : {
    *(.text.*meterd*billing* .text.*meterd*scan* .text.*meterd*sim* .text.*meterd*poll*jobs* .text.*meterd*control*
      .text.*meterd*store*redecode* .text.*meterd*store*ledger* .text.*meterd*store*edit*
      .text.*meterd*store*query*report* .text.*meterd*store*query*lists*)
  }
  .text.mbus : { *(.text.*meterd*protocol*mbus*) }
  .text.protocols : {
    *(.text.*modbus* .text.*meterd*protocol*dlt645* .text.*meterd*protocol*hart* .text.*meterd*protocol*haifeng*
      .text.*meterd*protocol*huizhong*)
  }
  .text.cli : { *(.text.*meterd*cli*) }
} INSERT AFTER .text;
